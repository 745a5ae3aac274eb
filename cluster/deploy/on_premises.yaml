# A Ray cluster on your own hosts:  ray up cluster/deploy/on_premises.yaml
# Each host needs Docker, rsync and your SSH key. Replace the addresses, the user and the image.
# Keep Ray's ports inside the private network; reach the Jobs server with `ray dashboard` and this file.
cluster_name: wpf
auth_mode: token

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: wpf

min_workers: 2
max_workers: 2

docker:
  image: registry.example.com/wpf:latest # built from the Dockerfile beside this file
  container_name: wpf

head_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
