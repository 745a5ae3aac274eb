# One search on Kubernetes, with KubeRay 1.6 or later:  kubectl apply -f cluster/deploy/rayjob.yaml
# Replace the image and the entrypoint. The claim wpf-data holds the data and receives the run; only the head mounts it.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: wpf-search
spec:
  entrypoint: wpf search /data/farm.csv --horizon 6h --budget 1h --address auto --out /data/runs/farm
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    enableInTreeAutoscaling: true
    authOptions:
      mode: token
    headGroupSpec:
      serviceType: ClusterIP # never a public load balancer
      rayStartParams:
        num-cpus: "0" # it runs the driver and the cache, and no trials
      template:
        spec:
          securityContext: {runAsUser: 1000, fsGroup: 1000}
          containers:
            - name: head
              image: registry.example.com/wpf:latest # built from the Dockerfile beside this file
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: wpf-data}
    workerGroupSpecs:
      - groupName: workers
        replicas: 1
        minReplicas: 1
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            securityContext: {runAsUser: 1000}
            containers:
              - name: worker
                image: registry.example.com/wpf:latest
                resources:
                  requests: {cpu: "8", memory: 20Gi}
                  limits: {cpu: "8", memory: 20Gi}
