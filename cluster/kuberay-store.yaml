# The volume that holds the store. Deleting it deletes every result.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: voltsweep-store
spec:
  accessModes: [ReadWriteOnce]   # one pod at a time needs it: the job's head, or the one that browses
  resources:
    requests: {storage: 20Gi}
