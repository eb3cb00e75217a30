"""Jobs: input, plan, pipeline, checkpoints, results and studies."""
