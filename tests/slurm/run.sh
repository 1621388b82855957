#!/bin/bash
# Usage: run.sh PYTHON [ARGUMENT...]
# Runs Python on the login node of a real Slurm, whose hosts are made of namespaces and have no route out.
set -euo pipefail
for tool in ip unshare nsenter munged slurmctld slurmd sbatch mpicc mpirun; do
    command -v $tool >/dev/null || { echo "slurm-test needs $tool" >&2; exit 1; }
done

# All hosts share this folder, and each has a /tmp of its own.
export WORK=$(mktemp -d -p /var/tmp)
trap 'rm -rf "$WORK"' EXIT

# When the first process of this PID namespace ends, so does everything that the test started.
unshare --net --mount --uts --pid --fork --kill-child --mount-proc bash "$(dirname "$0")/login.sh" "$@"
