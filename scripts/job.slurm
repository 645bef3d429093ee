#!/usr/bin/env bash
# sbatch scripts/job.slurm case.toml [OUT]
#
# A job that is killed or requeued goes on from OUT/checkpoint, on any number of ranks.
#SBATCH --job-name=thermalblock
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:30:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
case=${1:?Give the case file.}
out=${2:-out}

# Activate the environment that has DOLFINx and thermalblock here: a module, Spack or conda.

# Rank 0 compiles the forms and the others load them, so the cache belongs on a shared file system.
export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache}
# With the `binary` extra, use its own launcher in place of srun: mpirun -n "$SLURM_NTASKS"
srun --kill-on-bad-exit thermalblock reduce "$case" --out "$out" -log_view ":log_view-$SLURM_JOB_ID.txt"
