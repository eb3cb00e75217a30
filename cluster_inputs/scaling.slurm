#!/bin/bash
# Size, strong and weak scaling on one node, into results/bench. Submit it from the checkout, after `./run --setup`:
#     sbatch --ntasks=16 cluster_inputs/scaling.slurm
# The series end at the number of tasks. MPI_TDDFT and MPI_TDDFT_LAUNCHER are as in job.slurm.
#SBATCH --job-name=mpi-tddft-scaling
#SBATCH --nodes=1
#SBATCH --ntasks=32
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
set -eu

bench() {
    "${MPI_TDDFT:-$PWD/.venv/bin/mpi-tddft}" bench "$@" --launcher "${MPI_TDDFT_LAUNCHER:-srun --kill-on-bad-exit}"
}

doublings=() particles=() ranks=()
for ((count = 1; count <= SLURM_NTASKS; count *= 2)); do
    doublings+=("$count")
done
for pair in S4L4:1 S5L5:3 S6L6:10 S7L7:32; do
    if ((${pair#*:} <= SLURM_NTASKS)); then
        particles+=("${pair%:*}") ranks+=("${pair#*:}")
    fi
done

bench size S2L2 S3L3 S4L4 S5L5 S6L6 --output results/bench/size
bench strong cluster_inputs/scaling_sharded.toml --ranks "${doublings[@]}" --output results/bench/sharded
bench strong cluster_inputs/scaling_groups.toml --ranks "${doublings[@]}" --output results/bench/groups
bench weak "${particles[@]}" --ranks "${ranks[@]}" --output results/bench/weak
