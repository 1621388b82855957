#!/bin/bash
# Ray's simulated autoscaler, with loopback for a network, and a home and processes of its own. Needs root.
set -euo pipefail
export HOME=$(mktemp -d -p /var/tmp) PATH=$(dirname "$(realpath -s "$1")"):$PATH
trap 'rm -rf "$HOME"' EXIT

# With this file, the head does not ask cloud metadata addresses where it is.
echo '{}' >"$HOME/ray_bootstrap_config.yaml"
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_TMPDIR=$HOME
unshare --net --pid --fork --kill-child --mount-proc \
    bash -c 'ip link set lo up && python -m pytest -v --tb=short tests/cluster/test_autoscaling.py; exit'
