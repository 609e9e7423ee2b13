# The results on the volume, once the job has ended. Delete this pod before the next job starts.
#   kubectl apply -f cluster/kuberay-browse.yaml
#   kubectl logs voltsweep-browse                    # the link to the runs
#   kubectl port-forward voltsweep-browse 5000
#   kubectl cp voltsweep-browse:/store/runs runs     # or take the whole store
apiVersion: v1
kind: Pod
metadata:
  name: voltsweep-browse
spec:
  securityContext: {fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch}
  containers:
    - name: browse
      image: voltsweep:0.1.0
      command: [voltsweep, ui, --store, /store/runs, --port, "5000"]   # on loopback, which port-forward reaches
      resources:
        requests: {cpu: 500m, memory: 1Gi}
        limits: {memory: 2Gi}
      volumeMounts:
        - {name: store, mountPath: /store}
  volumes:
    - name: store
      persistentVolumeClaim: {claimName: voltsweep-store}
