# Ray's own launcher, on machines that you reach by SSH. Put in your addresses and user, and from the project's top:
#   ray get-auth-token --generate >/dev/null && make wheel
#   ray up cluster/ray-launcher.yaml
#   ray exec --tmux cluster/ray-launcher.yaml 'source voltsweep/activate && voltsweep sweep voltsweep/sweeps/demo.yaml --address auto'
cluster_name: voltsweep
provider:
  type: local   # for a cloud, take its provider and available_node_types from Ray's examples, and keep the rest
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]
auth:
  ssh_user: ubuntu

file_mounts:
  ~/voltsweep/dist: dist
  ~/voltsweep/constraints.txt: constraints.txt
  ~/voltsweep/ray-settings.sh: cluster/ray-settings.sh
  ~/voltsweep/sweeps: sweeps
  ~/.ray/auth_token: ~/.ray/auth_token

setup_commands:
  - python3 -m venv ~/voltsweep/venv
  # The newest wheel, with what it needs; then the wheel again, since pip keeps one of the same version.
  - ~/voltsweep/venv/bin/pip install -c ~/voltsweep/constraints.txt "$(ls -t ~/voltsweep/dist/voltsweep-*.whl | head -n 1)"
  - ~/voltsweep/venv/bin/pip install --force-reinstall --no-deps "$(ls -t ~/voltsweep/dist/voltsweep-*.whl | head -n 1)"
  - echo 'source ~/voltsweep/venv/bin/activate; source ~/voltsweep/ray-settings.sh' >~/voltsweep/activate
  - grep -q voltsweep/activate ~/.bashrc || echo 'source ~/voltsweep/activate' >>~/.bashrc

# The launcher takes the machines for its own: `ray stop` ends every Ray of this user on them.
head_start_ray_commands:
  - source ~/voltsweep/activate && ray stop
  - source ~/voltsweep/activate && ray start --head --num-cpus="$(usable_cores)" --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - source ~/voltsweep/activate && ray stop
  - source ~/voltsweep/activate && ray start --num-cpus="$(usable_cores)" --address=$RAY_HEAD_IP:6379
