# A job that runs on memory which other pods have saved. It needs the chart value capacity.enabled.
apiVersion: batch/v1
kind: Job
metadata: {name: thumbnails}
spec:
  template:
    metadata:
      labels: {app: thumbnails}
    spec:
      restartPolicy: OnFailure
      containers:
        - name: job
          image: busybox
          command: [sleep, "600"]
          resources:
            # Left out, the request would default to the limit, and take ordinary memory too.
            requests: {cpu: 100m, memory: "0"}
            # Only the memory limit holds it to what it borrows.
            limits: {memory: 256Mi, memoffload.io/reclaimed-memory: 256Mi}
---
# In a shortage this lets its pages go to disk, which bridges the seconds until it is evicted.
apiVersion: memoffload.io/v1alpha1
kind: MemoryOffloadPolicy
metadata: {name: thumbnails}
spec:
  selector: {matchLabels: {app: thumbnails}}
  mode: Enforce
