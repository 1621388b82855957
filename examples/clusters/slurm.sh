#!/bin/bash
# A study on whole Slurm nodes. Its syntax is checked, and it has never been run under Slurm.
# With distevo's environment active, and a home folder that the nodes share:
#
#   sbatch examples/clusters/slurm.sh study.toml
#
# A job that is pre-empted is queued again, and the study resumes from its run_dir.
#SBATCH --nodes=4
#SBATCH --exclusive
#SBATCH --ntasks-per-node=1
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --signal=B:TERM@60
set -euo pipefail

export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9
head=$(hostname)
address=$head:6379

# Authentication stays on. The nodes read the token from the shared home folder.
ray get-auth-token --generate >/dev/null
ray start --head --port=6379 --include-dashboard=false --num-cpus="$SLURM_CPUS_ON_NODE"
if ((SLURM_JOB_NUM_NODES > 1)); then
    others=$((SLURM_JOB_NUM_NODES - 1))
    srun --nodes=$others --ntasks=$others --exclude="$head" --cpus-per-task="$SLURM_CPUS_ON_NODE" \
        ray start --address="$address" --num-cpus="$SLURM_CPUS_ON_NODE" --block &
fi

# Workers join as their nodes come up. With exec, Slurm's SIGTERM reaches the master, which stops cleanly.
exec distevo run "$@" --address "$address"
