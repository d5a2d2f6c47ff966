apiVersion: memoffload.io/v1alpha1
kind: MemoryOffloadNode
metadata:
  creationTimestamp: '2026-11-20T09:00:00Z'
  generation: 3
  name: worker-1
  resourceVersion: '4102'
  uid: 0b8e5d12-72c3-4f0a-b6d9-3a1c9e47f258
spec:
  assignments:
  - container: redis
    containerId: 3fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa9
    namespace: shop
    pod: redis-0
    podUid: 6f1c2a9e-4b7d-4c58-9a31-0d2e8f7b5c44
    policy: shop/cache
    priority: 1000
    revision: 5d41402abc4b
    settings:
      class: LatencyCritical
      coldAge: 5m
      ioPressure: 0.3%
      maxOffload: 70%
      memoryPressure: 0.2%
      minResident: 64Mi
      mode: Enforce
      percentile: 90
      promotionRate: 0.4%
      tiers:
      - Zswap
      - Swap
      warmup: 3m
  hostCgroups:
  - overrides:
      exporter:
        class: BestEffort
        coldAge: 10m
        ioPressure: 3%
        maxOffload: 60%
        memoryPressure: 2%
        minResident: '8388608'
        mode: Observe
        percentile: 80
        promotionRate: 4%
        tiers:
        - Swap
        warmup: 30s
    path: system.slice
    policy: fleet
    revision: 7d793037a076
    settings:
      class: LatencyCritical
      coldAge: 5m
      ioPressure: 0.3%
      maxOffload: 70%
      memoryPressure: 0.2%
      minResident: 64Mi
      mode: Enforce
      percentile: 90
      promotionRate: 0.4%
      tiers:
      - Zswap
      - Swap
      warmup: 3m
  limits:
    allowedTiers:
    - Zswap
    - Swap
    diskWriteBurst: 536870912
    diskWriteRate: 2M
    maxAgingCpu: 3%
    maxContainerOffload: 85%
    maxNodeOffload: 40%
    maxPool: 25%
    minAvailable: 15%
    overrideSwapLimit: false
    paused: true
status:
  agentVersion: 0.1.0
  conditions:
  - lastTransitionTime: '2026-12-01T10:00:00Z'
    message: the agent is running
    observedGeneration: 3
    reason: Ready
    status: 'True'
    type: Ready
  - lastTransitionTime: '2026-12-01T10:26:00Z'
    message: 2Gi is spare
    observedGeneration: 3
    reason: Enough
    status: 'False'
    type: MemoryShort
  containers:
  - containerId: 3fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa9
    droppedCacheBytes: 10485760
    offloadedBytes: 183500800
    problem: swap is not encrypted
    revision: 5d41402abc4b
    saveableBytes: 20971520
    savedBytes: 157286400
    state: Settled
    tiers:
    - Zswap
  droppedCacheBytes: 20971520
  features:
  - available: true
    detail: lz4
    name: Zswap
  hostCgroups:
  - assignment: system.slice
    cgroup: system.slice/cron.service
    droppedCacheBytes: 10485760
    offloadedBytes: 183500800
    problem: swap is not encrypted
    revision: 7d793037a076
    saveableBytes: 20971520
    savedBytes: 157286400
    state: Settled
    tiers:
    - Zswap
  observedGeneration: 3
  offloadedBytes: 367001600
  reportedAt: '2026-12-01T10:32:00Z'
  saveable: 40Mi
  saveableBytes: 41943040
  saved: 300Mi
  savedBytes: 314572800
