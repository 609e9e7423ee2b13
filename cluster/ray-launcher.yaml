# Ray's own launcher, on machines that you reach by SSH. Put in your addresses, user and key, and from the project's top:
#   make wheel && source .venv/bin/activate
#   ray up cluster/ray-launcher.yaml
#   ray exec --tmux cluster/ray-launcher.yaml 'voltsweep sweep voltsweep/sweeps/demo.yaml --address auto'
cluster_name: voltsweep
provider:
  type: local   # for a cloud, take its provider and available_node_types from Ray's examples, and keep the rest
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]
auth:
  ssh_user: ubuntu
  # The head gets a copy, with which it starts the workers. So make a key for this alone, with no passphrase.
  ssh_private_key: ~/.ssh/voltsweep

file_mounts:
  ~/voltsweep/dist: dist
  ~/voltsweep/install.py: install.py
  ~/voltsweep/constraints.txt: constraints.txt
  ~/voltsweep/launcher.py: cluster/launcher.py
  ~/voltsweep/ray-settings.sh: cluster/ray-settings.sh
  ~/voltsweep/sweeps: sweeps
  ~/voltsweep/tuning: tuning

initialization_commands:
  - command -v python3 >/dev/null || { echo "voltsweep needs Python 3.11 or later, and $(hostname) has no python3."; false; }
  - python3 ~/voltsweep/launcher.py check
setup_commands:
  - python3 ~/voltsweep/install.py ~/voltsweep/venv "$(ls -t ~/voltsweep/dist/voltsweep-*.whl | head -n 1)"
  - echo 'source ~/voltsweep/venv/bin/activate; source ~/voltsweep/ray-settings.sh' >~/voltsweep/activate
  - grep -qs voltsweep/activate ~/.bashrc || echo 'source ~/voltsweep/activate' >>~/.bashrc

# The launcher takes the machines for its own: `ray stop` ends every Ray of this user on them.
head_start_ray_commands:
  - source ~/voltsweep/activate && ray stop
  # Autoscaler v2 takes the head for one of the listed workers, and never starts the last of them.
  - >-
    source ~/voltsweep/activate && RAY_enable_autoscaler_v2=0 ray start --head --port=6379 --disable-usage-stats
    --node-ip-address="$(python ~/voltsweep/launcher.py address)" --num-cpus="$(usable_cores)"
    --autoscaling-config=~/ray_bootstrap_config.yaml
  - source ~/voltsweep/activate && python ~/voltsweep/launcher.py wait
worker_start_ray_commands:
  - source ~/voltsweep/activate && ray stop
  - >-
    source ~/voltsweep/activate && ray start --address=$RAY_HEAD_IP:6379
    --node-ip-address="$(python ~/voltsweep/launcher.py address)" --num-cpus="$(usable_cores)"
