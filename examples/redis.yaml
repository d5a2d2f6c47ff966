# Compresses the cold memory of a latency-critical cache. None of it goes to disk.
apiVersion: memoffload.io/v1alpha1
kind: MemoryOffloadPolicy
metadata: {name: cache}
spec:
  selector: {matchLabels: {app: redis}}
  mode: Enforce
