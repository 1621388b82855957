# The same cluster on AWS, with spot workers. It is checked against Ray's schema, and has never been run.
# It needs `pip install boto3` and AWS credentials. From the project's top folder:
#
#   ray up examples/clusters/aws.yaml --no-config-cache

cluster_name: distevo
max_workers: 4

provider:
  type: aws
  region: AWS_REGION
  cache_stopped_nodes: false  # or `ray down` only stops the machines, and their disks are still billed

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # the master has it to itself
    node_config:
      InstanceType: m7i.large
      ImageId: UBUNTU_24_04_IMAGE
  worker:
    min_workers: 4
    max_workers: 4
    resources: {}
    node_config:
      InstanceType: c7i.4xlarge
      ImageId: UBUNTU_24_04_IMAGE
      InstanceMarketOptions: {MarketType: spot}

file_mounts:
  ~/distevo: .
rsync_exclude: [".git", ".venv*", ".*_cache", "__pycache__", "*.egg-info", "build"]

setup_commands:
  - sudo apt-get update -qq && sudo apt-get install -y -qq python3-venv
  - test -d ~/distevo-env || python3 -m venv ~/distevo-env
  - ~/distevo-env/bin/python -m pip install --quiet ~/distevo boto3
  - grep -q distevo-env ~/.bashrc || echo 'export PATH=~/distevo-env/bin:$PATH' >> ~/.bashrc

head_start_ray_commands:
  - ray stop
  - >-
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9
    PYTHONWARNINGS= ray start --head --port=6379 --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - RAY_USAGE_STATS_ENABLED=0 PYTHONWARNINGS= ray start --address=$RAY_HEAD_IP:6379
