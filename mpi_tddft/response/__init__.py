"""The independent response, the kernels and the solvers."""
