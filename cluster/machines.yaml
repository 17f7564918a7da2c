# Ray's launcher, for machines that you reach by SSH and that have the same Python, 3.11 or later.
# Fill in the addresses, the user and the key. Then, from the project's root:
#   ray get-auth-token --generate
#   ray up cluster/machines.yaml
#   ray dashboard cluster/machines.yaml
#   ray attach cluster/machines.yaml --port-forward 8266    # for the live page
# Jobs and their results stay in ~/.local/state/mssc-dist on the head.
cluster_name: mssc

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: ubuntu
  # The head gets a copy, to start its workers with. Use a key made for these machines alone.
  ssh_private_key: ~/.ssh/mssc

file_mounts:
  ~/mssc-dist: .
  ~/.ray/auth_token: ~/.ray/auth_token
rsync_exclude: ["**/.git", "**/.venv", "**/__pycache__"]

setup_commands:
  - python3 -m venv ~/mssc-venv
  - ~/mssc-venv/bin/pip install ~/mssc-dist
  - ~/mssc-venv/bin/mssc warm
  # The launcher itself calls `ray` in a login shell.
  - grep -q mssc-venv ~/.bashrc || echo 'export PATH=~/mssc-venv/bin:$PATH' >> ~/.bashrc

# These stop no Ray, since others may have one here. To start afresh, run `ray down` first.
head_start_ray_commands:
  # Ray's newer autoscaler never starts the workers of a list of machines.
  - >-
    RAY_enable_autoscaler_v2=0 ray start --head --port=6379 --disable-usage-stats --metrics-export-port=8080
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray start --address=$RAY_HEAD_IP:6379 --metrics-export-port=8080
