# A Ray cluster on your own hosts:  ray up cluster/deploy/on_premises.yaml
# Each host needs Docker, rsync and your SSH key. Replace the addresses, the user, the key and the image.
# Keep Ray's ports inside the private network; reach the Jobs server with `ray dashboard` and this file.
cluster_name: wpf
auth_mode: token

provider:
  type: local
  head_ip: 192.0.2.10
  worker_ips: [192.0.2.11, 192.0.2.12]

auth:
  ssh_user: wpf # with uid 1000, as in the image, which must read the token and the key
  ssh_private_key: ~/.ssh/wpf # it is copied to the head, which starts the workers with it

min_workers: 2
max_workers: 2

docker:
  image: registry.example.com/wpf:latest # built from the Dockerfile beside this file
  container_name: wpf
  head_run_options: ["--volume wpf-jobs:/home/ray/wpf-jobs"] # the container is removed when it stops

head_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
