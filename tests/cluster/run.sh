#!/bin/bash
# The real `ray up` on the shipped cluster.yaml, over three hosts made of namespaces.
# Needs root, iproute2, openssh-server and rsync. Only the first step, here, uses the network.
set -euo pipefail
python=$(realpath -s "$1")
for tool in ip unshare nsenter rsync ssh /usr/sbin/sshd; do
    command -v $tool >/dev/null || { echo "cluster-test needs $tool" >&2; exit 1; }
done

export CHECKOUT=$PWD WORK=$(mktemp -d -p /var/tmp) NET=192.168.77
export BASE_PYTHON=$("$python" -c 'import os, sys; print(os.path.dirname(os.path.realpath(sys.executable)))')
trap 'rm -rf "$WORK"' EXIT

mkdir -p "$WORK/launcher/distevo"
git ls-files -z --cached --others --exclude-standard | rsync -a --from0 --files-from=- . "$WORK/launcher/distevo"
"$python" -m pip wheel --quiet --wheel-dir "$WORK/wheels" "$WORK/launcher/distevo" setuptools
rm "$WORK"/wheels/distevo-*
"$python" tests/cluster/confine_ray.py "$WORK"/wheels/ray-*.whl $NET.2

# When the first process of this PID namespace ends, so does everything that the test started.
unshare --net --pid --fork --kill-child --mount-proc bash tests/cluster/scenario.sh
