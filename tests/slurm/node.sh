#!/bin/bash
# The first process of a compute node: a name, private folders, and a slurmd, which is started again if it is killed.
set -euo pipefail
hostname "$1.cluster.test"  # as at many sites, this is not the name that Slurm knows
for folder in /tmp /dev/shm; do mount -t tmpfs none $folder; done
mkdir -p "$WORK/spool/$1"
until ip route | grep -q eth0; do sleep 0.1; done
while true; do slurmd -D -N "$1" || sleep 1; done
