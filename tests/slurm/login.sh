#!/bin/bash
# The first process of the login node. It starts the controller and three compute nodes, and then Python.
set -euo pipefail
here=$(realpath "$(dirname "$0")") python=$(realpath -s "$1") net=192.168.78
export HOME=$WORK/home SLURM_CONF=$WORK/slurm.conf PATH=$(dirname "$python"):$PATH PYTHONDONTWRITEBYTECODE=1
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
mkdir "$HOME" "$WORK/state"
chmod 755 "$WORK"

hostname login
printf '127.0.0.1 localhost\n%s login\n%s node1\n%s node2\n%s node3\n' $net.{10,1,2,3} >"$WORK/hosts"
mount --bind "$WORK/hosts" /etc/hosts
echo "hosts: files" >"$WORK/nsswitch.conf"
mount --bind "$WORK/nsswitch.conf" /etc/nsswitch.conf
for folder in /tmp /run /dev/shm; do mount -t tmpfs none $folder; done
ip link set lo up
ip link add switch up type bridge
ip address add $net.10/24 dev switch

# With this file, Ray's head does not ask which cloud it is in. And Ray finds its own address by a UDP connect to a
# public resolver: these hosts see a copy of that module which names the login node instead.
echo '{}' >"$HOME/ray_bootstrap_config.yaml"
services=$("$python" -c 'import importlib.util as u; print(u.find_spec("ray").submodule_search_locations[0])')
services+=/_private/services.py
sed "s/\(return node_ip_address_from_perspective(address\))/\1 or \"$net.10:6379\")/" "$services" >"$WORK/services.py"
grep -q "$net.10" "$WORK/services.py" || { echo "Ray's look-up has moved" >&2; exit 1; }
mount --bind "$WORK/services.py" "$services"

sed "s|@WORK@|$WORK|" "$here/slurm.conf" >"$SLURM_CONF"
mkdir /run/munge
(umask 077; head -c 128 /dev/urandom >"$WORK/munge.key")
munged --foreground --force --key-file="$WORK/munge.key" --seed-file="$WORK/munge.seed" &>"$WORK/munge.log" &
until [[ -S /run/munge/munge.socket.2 ]]; do sleep 0.1; kill -0 $!; done
slurmctld -c

for number in 1 2 3; do
    unshare --net --mount --uts --pid --fork --mount-proc bash "$here/node.sh" node$number &>"$WORK/node$number.log" &
    until first_process=$(pgrep -P $!); do sleep 0.1; kill -0 $!; done
    ip link add node$number up master switch type veth peer name eth0 netns "$first_process"
    nsenter -t "$first_process" -n sh -c \
        "ip link set lo up; ip address add $net.$number/24 dev eth0; ip link set eth0 up"
    echo "$first_process" >"$WORK/node$number.pid"
done
until [[ $(sinfo --noheader --partition=work --states=idle --format=%D) == 3 ]]; do
    ((SECONDS < 60)) || { tail "$WORK"/*.log; exit 1; }
    sleep 0.5
done

shift
"$python" "$@"
