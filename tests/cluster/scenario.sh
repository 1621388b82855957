#!/bin/bash
# Runs inside a network namespace that has no route out.
set -euo pipefail
declare -A first_process

printf 'root:x:0:0::/home/user:/bin/bash\nsshd:x:101:65534::/run/sshd:/usr/sbin/nologin\n' >"$WORK/passwd"
printf '127.0.0.1 localhost\n%s launcher\n%s head\n%s worker\n' $NET.1 $NET.2 $NET.3 >"$WORK/hosts"
ssh-keygen -q -t ed25519 -N '' -f "$WORK/key"
ip link add switch up type bridge

number=0
for name in launcher head worker; do
    unshare --net --mount --uts --pid --fork --mount-proc bash tests/cluster/host.sh $name &
    until first_process[$name]=$(pgrep -P $! -x sshd); do sleep 0.1; kill -0 $!; done
    ip link add $name up master switch type veth peer name eth0 netns "${first_process[$name]}"
    nsenter -t "${first_process[$name]}" -n sh -c \
        "ip link set lo up; ip address add $NET.$((++number))/24 dev eth0; ip link set eth0 up"
done

launch() {
    nsenter -t "${first_process[launcher]}" -a env -i HOME=/home/user USER=root RAY_USAGE_STATS_ENABLED=0 \
        bash -lc "cd ~/distevo; PATH=~/env/bin:\$PATH; $*" </dev/null
}
step() { echo "== $SECONDS s: $*"; }
await() {
    for _ in $(seq 300); do eval "$1" && return; sleep 1; done
    echo "FAILED: never saw $1"; tail -n 30 "$WORK"/*.log; exit 1
}
quietly() { "$@" >"$WORK/step.log" 2>&1 || { tail -n 60 "$WORK/step.log"; exit 1; }; }
runs_ray() { nsenter -t "${first_process[$1]}" -a pgrep -r R,S,D -x "$2" >/dev/null; }

step "ray up"
sed -i "s/HEAD_HOST/$NET.2/; s/WORKER_HOSTS/$NET.3/; s/SSH_USER/root/; s|SSH_KEY_FILE|$WORK/key|" \
    "$WORK/launcher/distevo/cluster.yaml"
quietly launch "python3 -m venv ~/env && pip install --quiet --no-compile 'ray[default]'"
quietly launch "ray up cluster.yaml --yes --no-config-cache"
await "runs_ray worker raylet"

step "the probe example, on both nodes"
quietly launch "ray submit cluster.yaml examples/probe_calibration.py --no-config-cache -- --time 20s"
grep -A 6 "workers on head, worker" "$WORK/step.log" || { cat "$WORK/step.log"; exit 1; }

step "a driver without the token is refused"
if launch "ray exec cluster.yaml 'RAY_AUTH_TOKEN=wrong timeout 40 ray status'" >"$WORK/step.log" 2>&1; then exit 1; fi
grep -i -m 1 "authenticat" "$WORK/step.log" | cut -c 1-150

step "a run that loses the worker's link"
mkdir "$WORK/head/job"
cp tests/cluster/job/*.py "$WORK/head/job"
launch "ray exec cluster.yaml 'cd job && python drive.py'" >"$WORK/job.log" 2>&1 &
job=$!
await "[[ -e $WORK/head/job/joined ]]"
ip link set worker down
await "[[ -e $WORK/head/job/lost ]]"
step "the link returns"
ip link set worker up
wait $job || true
grep "^PASSED" "$WORK/job.log" || { cat "$WORK/job.log"; exit 1; }

step "ray down"
quietly launch "ray down cluster.yaml --yes"
await "! runs_ray head gcs_server && ! runs_ray worker raylet"
step "the cluster test passed"
