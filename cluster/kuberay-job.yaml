# A sweep on Kubernetes, for KubeRay 1.6 or later. Push the image where the cluster can pull it, name it below, and:
#   kubectl apply -f cluster/kuberay-store.yaml -f cluster/kuberay-job.yaml
# To run it again, delete this job and apply it again. The store is in a file of its own, and stays.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: voltsweep-demo
spec:
  entrypoint: voltsweep sweep /home/ray/sweeps/demo.yaml --store /store/runs --address auto
  backoffLimit: 3   # each retry gets a new cluster, and resumes from the store
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0
    authOptions: {mode: token}
    enableInTreeAutoscaling: true
    autoscalerOptions: {version: v2}   # Ray's default, for which KubeRay must not restart a pod's containers
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}   # its cores are for the driver and MLflow
      template:
        spec:
          restartPolicy: Never
          securityContext: {fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch}
          containers:
            - name: head
              image: voltsweep:0.1.0
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {cpu: "2", memory: 4Gi}
              volumeMounts:
                - {name: store, mountPath: /store}
          volumes:
            - name: store
              persistentVolumeClaim: {claimName: voltsweep-store}
    workerGroupSpecs:
      - groupName: solvers
        replicas: 1
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            restartPolicy: Never
            containers:
              - name: worker
                image: voltsweep:0.1.0
                resources:
                  requests: {cpu: "8", memory: 8Gi}
                  limits: {cpu: "8", memory: 8Gi}
