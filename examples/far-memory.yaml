# The shards of a cache share 8Gi of DRAM by popularity. The rest lies in CXL or persistent memory, and when that is
# full, its coldest part is compressed.
apiVersion: memoffload.io/v1alpha1
kind: MemoryOffloadPolicy
metadata: {name: shards}
spec:
  selector: {matchLabels: {app: memcached}}
  mode: Enforce
  tiers: [FarMemory, Zswap]
  farMemory: {dramBudget: 8Gi}
  slo: {farAccess: "10%"}
