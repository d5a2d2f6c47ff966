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
    dramBudget: 734003200
    inherited:
      coldAge: 600
      far: 5
      idle: 45
      mixed: true
      offloaded: 35
      sketch: 0123456789000000
    namespace: shop
    pod: redis-0
    podUid: 6f1c2a9e-4b7d-4c58-9a31-0d2e8f7b5c44
    policy: shop/cache
    priority: 1000
    revision: 5d41402abc4b
    settings:
      class: LatencyCritical
      coldAge: 5m
      farAccess: 5%
      ioPressure: 0.3%
      maxOffload: 70%
      memoryPressure: 0.2%
      minResident: 64Mi
      mode: Enforce
      percentile: 90
      promotionRate: 0.4%
      tiers:
      - FarMemory
      - Zswap
      - Swap
      trackWrites: false
      warmup: 3m
    workload: StatefulSet/redis
  hostCgroups:
  - overrides:
      exporter:
        class: BestEffort
        coldAge: 10m
        farAccess: 25%
        ioPressure: 3%
        maxOffload: 60%
        memoryPressure: 2%
        minResident: '8388608'
        mode: Observe
        percentile: 80
        promotionRate: 4%
        tiers:
        - FarMemory
        - Swap
        trackWrites: false
        warmup: 30s
    path: system.slice
    policy: fleet
    revision: 7d793037a076
    settings:
      class: LatencyCritical
      coldAge: 5m
      farAccess: 5%
      ioPressure: 0.3%
      maxOffload: 70%
      memoryPressure: 0.2%
      minResident: 64Mi
      mode: Enforce
      percentile: 90
      promotionRate: 0.4%
      tiers:
      - FarMemory
      - Zswap
      - Swap
      trackWrites: false
      warmup: 3m
  limits:
    allowedTiers:
    - Zswap
    - Swap
    - FarMemory
    diskWriteBurst: 536870912
    diskWriteRate: 2M
    maxAgingCpu: 3%
    maxContainerOffload: 85%
    maxNamespaceShare: 60%
    maxNodeOffload: 40%
    maxPool: 25%
    migrationRate: 32Mi
    minAvailable: 15%
    overrideSwapLimit: false
    paused: true
status:
  agentPod: memoffload/memoffload-agent-x7k2p:9464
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
  - coldAgeSeconds: 480
    coldBytes: 31457280
    containerId: 3fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa93fa9
    droppedCacheBytes: 10485760
    farAccess: 0.01
    farBytes: 26214400
    harmed: true
    ioPressure: 0.0001
    lastStep:
      at: '2026-12-01T10:25:00Z'
      droppedCacheBytes: 1048576
      offloadedBytes: 4194304
      urgent: true
    lore:
      coldAge: 480
      far: 5
      idle: 45
      mixed: true
      offloaded: 35
      sketch: 0123456789000000
    memoryPressure: 0.0005
    offloadedBytes: 183500800
    peakNeedBytes: 461373440
    popularity:
    - 26214400
    - 0
    - 393216000
    problem: swap is not encrypted
    promotionRate: 0.0015
    residentBytes: 419430400
    revision: 5d41402abc4b
    saveableBytes: 20971520
    savedBytes: 157286400
    state: Settled
    tiers:
    - FarMemory
    - Zswap
    watchedSeconds: 259200
  droppedCacheBytes: 20971520
  farBytes: 52428800
  features:
  - available: true
    detail: lz4
    name: Zswap
  harmedContainers: 1
  hostCgroups:
  - assignment: system.slice
    cgroup: system.slice/cron.service
    coldAgeSeconds: 480
    coldBytes: 31457280
    droppedCacheBytes: 10485760
    farAccess: 0.01
    farBytes: 26214400
    harmed: false
    ioPressure: 0.0001
    lastStep:
      at: '2026-12-01T10:25:00Z'
      droppedCacheBytes: 1048576
      offloadedBytes: 4194304
      urgent: true
    lore:
      coldAge: 480
      far: 5
      idle: 45
      mixed: true
      offloaded: 35
      sketch: 0123456789000000
    memoryPressure: 0.0005
    offloadedBytes: 183500800
    peakNeedBytes: 461373440
    popularity:
    - 26214400
    - 0
    - 393216000
    problem: swap is not encrypted
    promotionRate: 0.0015
    residentBytes: 419430400
    revision: 7d793037a076
    saveableBytes: 20971520
    savedBytes: 157286400
    state: Settled
    tiers:
    - FarMemory
    - Zswap
    watchedSeconds: 259200
  memoryTiers:
  - capacityBytes: 8589934592
    freeBytes: 3221225472
    name: DRAM
    nodes:
    - 0
  - capacityBytes: 4294967296
    freeBytes: 4194304000
    name: FarMemory
    nodes:
    - 1
  observedGeneration: 3
  offloadedBytes: 367001600
  reportedAt: '2026-12-01T10:32:00Z'
  saveable: 40Mi
  saveableBytes: 41943040
  saved: 300Mi
  savedBytes: 314572800
  spareBytes: 2147483648
