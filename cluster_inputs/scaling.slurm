#!/bin/bash
# Size, strong and weak scaling on one node, into results/bench. Submit it from the checkout, after `./run --setup`:
#     sbatch cluster_inputs/scaling.slurm
# MPI_TDDFT and MPI_TDDFT_LAUNCHER are as in job.slurm.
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

bench size S2L2 S3L3 S4L4 S5L5 S6L6 --output results/bench/size
bench strong cluster_inputs/scaling_sharded.toml --ranks 1 2 4 8 16 32 --output results/bench/sharded
bench strong cluster_inputs/scaling_groups.toml --ranks 1 2 4 8 16 32 --output results/bench/groups
bench weak S4L4 S5L5 S6L6 S7L7 --ranks 1 3 10 32 --output results/bench/weak
