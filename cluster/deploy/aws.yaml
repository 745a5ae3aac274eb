# A Ray cluster on AWS that grows with the search:  ray up cluster/deploy/aws.yaml
# Replace the region and the image. A search without --workers grows it to max_workers, and you pay for that.
# Open no port but SSH; reach the Jobs server with `ray dashboard` and this file.
cluster_name: wpf
auth_mode: token
max_workers: 16
upscaling_speed: 2.0
idle_timeout_minutes: 5

provider:
  type: aws
  region: eu-west-1
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: registry.example.com/wpf:latest # built from the Dockerfile beside this file
  container_name: wpf
  head_run_options: ["--volume wpf-jobs:/home/ray/wpf-jobs"] # the container is removed when it stops

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0} # it runs the driver and the cache, and no trials
    node_config:
      InstanceType: m6i.xlarge
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 256}
  worker:
    min_workers: 0
    max_workers: 16
    resources: {CPU: 16}
    node_config:
      InstanceType: m6i.4xlarge
      InstanceMarketOptions: {MarketType: spot} # the trials of a lost node run again elsewhere

# The image holds everything. Left out, these would install Ray's nightly build.
setup_commands: []
head_setup_commands: []

head_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
