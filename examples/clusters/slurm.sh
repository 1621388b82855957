#!/bin/bash
# A study on Ray, inside one Slurm allocation. With distevo's environment active, in a folder that the nodes share:
#
#   sbatch --export=ALL --nodes=4 --time=12:00:00 examples/clusters/slurm.sh study.toml
#
# At its time limit, or when it is pre-empted, the job is queued again and the study resumes, until its budget is spent.
#SBATCH --nodes=4
#SBATCH --time=12:00:00
#SBATCH --exclusive
#SBATCH --ntasks-per-node=1
#SBATCH --mem=0
#SBATCH --no-kill
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
set -euo pipefail

# Some sites set SBATCH_EXPORT=NONE, which no line above could override. The solver would then run with defaults.
if [[ ${SLURM_EXPORT_ENV:-ALL} != *ALL* ]]; then
    echo "This job has not been given your environment. Submit it with sbatch --export=ALL." >&2
    exit 2
fi

# The token, the folder and the ports are this job's own, so that it can share a node with another.
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
JOB_TEMP=$(mktemp -d /tmp/distevo.XXXXXX)
export JOB_TEMP RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9
export RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0 # or Ray would answer SIGTERM by waiting until Slurm kills it

job_is() { [[ $(scontrol --oneliner show job "$SLURM_JOB_ID") =~ $1 ]]; }

# Ray gets a moment to clear up. Slurm then ends what is left.
end_ray() {
    job_is JobState=RUNNING && scancel --signal=TERM "$SLURM_JOB_ID" || true
    for _ in {1..20}; do [[ $(jobs -pr) ]] && sleep 1 || break; done
    rm -rf "$JOB_TEMP"
}
trap end_ray EXIT

# A trial's folder and CPUs are on its worker's node, so its solver must stay there. mpirun does if it sees no
# allocation, and srun is replaced by one that names the node.
exec_on_this_node() {
    mkdir -p "$JOB_TEMP/bin"
    printf '#!/bin/bash\nexec %q --nodes=1 --nodelist="$SLURMD_NODENAME" --overlap --cpu-bind=none "$@"\n' \
        "$(command -v srun)" >"$JOB_TEMP/bin/srun"
    chmod +x "$JOB_TEMP/bin/srun"
    for name in $(compgen -e SLURM_); do
        [[ $name =~ ^SLURM_(CONF.*|HINT|JOB_ID|MPI_TYPE|TMPDIR)$ ]] || unset "$name"
    done
    PATH=$JOB_TEMP/bin:$PATH exec "$@"
}

ray_node() {
    mkdir -p -m 700 "$JOB_TEMP"
    [[ -O $JOB_TEMP ]] || exit
    trap : TERM
    scratch=$(mktemp -d -t distevo-workers.XXXXXX) # a worker that Slurm ends may not get to remove its own folder
    (TMPDIR=$scratch exec_on_this_node ray start "$@" --block --num-cpus="$SLURM_CPUS_ON_NODE" --temp-dir="$JOB_TEMP/ray" \
        --min-worker-port=0 --max-worker-port=0 --dashboard-agent-listen-port=0 >/dev/null)
    rm -rf "$JOB_TEMP" "$scratch"
}
export -f exec_on_this_node ray_node

# Ray runs in steps of the job, so Slurm ends it with the job.
step=(srun --overlap --no-kill --kill-on-bad-exit=0 --wait=0 --cpu-bind=none --ntasks-per-node=1 --whole --export=ALL)
free_port=$(python -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])') # 0 is refused there
"${step[@]}" --nodes=1 --ntasks=1 --nodelist="$SLURMD_NODENAME" \
    bash -c "ray_node --head --port=0 --include-dashboard=false --ray-client-server-port=$free_port" &
head=$!
until [[ -s $JOB_TEMP/ray/ray_current_cluster ]]; do sleep 0.5; kill -0 $head; done
address=$(<"$JOB_TEMP/ray/ray_current_cluster")
if ((others = SLURM_JOB_NUM_NODES - 1)); then
    "${step[@]}" --nodes=$others --ntasks=$others --exclude="$SLURMD_NODENAME" bash -c "ray_node --address=$address" &
fi

# The search is sized by the workers that it starts with.
timeout 120 python - <<END || echo "Not every node has joined Ray. The study starts without them." >&2
import time, ray
ray.init("$address", logging_level="error")
while len(ray.nodes()) < $SLURM_JOB_NUM_NODES:
    time.sleep(0.5)
END

summary=$(mktemp)
exec_on_this_node distevo run "$@" --address "$address" >"$summary" &
master=$! out_of_time=false
trap 'out_of_time=true; kill -TERM $master || true' USR1
trap : TERM # the master has had it too, and stops cleanly
while kill -0 $master && kill -0 $head; do sleep 1 || true; done 2>/dev/null

# A pre-emption's grace time begins by ending the steps, and so Ray. Slurm would take our end within it for a final one.
if job_is 'JobState=RUNNING.* PreemptTime=[0-9]'; then scontrol requeue "$SLURM_JOB_ID" || true; fi

while kill -0 $master 2>/dev/null; do sleep 1 || true; done
status=0
wait $master || status=$?
cat "$summary"
run_dir=$(sed -n 's/^The run is in //p' "$summary") evaluations=$(grep '^Evaluations' "$summary" || true)
rm "$summary"

progress=$run_dir/requeued-$SLURM_JOB_ID
if $out_of_time && ((status == 130)) && [[ -d $run_dir ]]; then
    if [[ $evaluations == "$(cat "$progress" 2>/dev/null)" ]]; then
        echo "No evaluation ended within the job's time limit, so it is not queued again. Raise --time." >&2
        exit 1
    fi
    echo "$evaluations" >"$progress"
    scontrol requeue "$SLURM_JOB_ID"
else
    rm -f "$progress"
fi
exit $status
