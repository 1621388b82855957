# A Ray cluster on your own machines, over SSH. Fill in the four placeholders, and from this folder:
#
#   ray up cluster.yaml --no-config-cache
#   ray submit cluster.yaml examples/probe_calibration.py
#   ray down cluster.yaml
#
# Each machine needs rsync, and a python3 of the same version (3.11 or later, with venv).
# `ray up` copies your private SSH key to the head, so make a key for this purpose. See docs/guides/cluster.md.

cluster_name: distevo

provider:
  type: local
  head_ip: HEAD_HOST
  worker_ips: [WORKER_HOSTS]

auth:
  ssh_user: SSH_USER
  ssh_private_key: SSH_KEY_FILE

file_mounts:
  ~/distevo: .
rsync_exclude: [".git", ".venv*", ".*_cache", "__pycache__", "*.egg-info", "build"]

setup_commands:
  - test -d ~/distevo-env || python3 -m venv ~/distevo-env
  - ~/distevo-env/bin/python -m pip install --quiet ~/distevo
  - grep -q distevo-env ~/.bashrc || echo 'export PATH=~/distevo-env/bin:$PATH' >> ~/.bashrc

# Ray's newer autoscaler does not start the workers of a local provider.
# The health checks notice a lost node in about 15 s instead of a minute.
# A head posts one usage report even when told not to, so that goes to a closed port on loopback.
# `ray up` turns Python's warnings off, and the trials' logs should have them.
head_start_ray_commands:
  - ray stop
  - >-
    RAY_enable_autoscaler_v2=0
    RAY_health_check_period_ms=1000 RAY_health_check_timeout_ms=3000 RAY_health_check_failure_threshold=4
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9
    PYTHONWARNINGS= ray start --head --port=6379 --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - RAY_USAGE_STATS_ENABLED=0 PYTHONWARNINGS= ray start --address=$RAY_HEAD_IP:6379
