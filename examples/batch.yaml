# Sends the cold memory of batch jobs to disk, and spares their log shipper.
apiVersion: memoffload.io/v1alpha1
kind: MemoryOffloadPolicy
metadata: {name: batch}
spec:
  selector:
    matchExpressions:
      - {key: batch.kubernetes.io/job-name, operator: Exists}
  mode: Enforce
  class: BestEffort
  slo: {ioPressure: "5%"}
  containers:
    - {name: log-shipper, mode: Observe}
