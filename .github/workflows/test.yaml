name: test
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  gate:
    uses: ./.github/workflows/lab.yaml
    with:
      make: test
      minutes: 30
  kind:
    runs-on: ubuntu-24.04
    # Well above the limit of one test, so that a test that hangs fails with its own report.
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
      - uses: helm/kind-action@v1
        with:
          install_only: true
          # This release's default node is Kubernetes 1.37, as the lab's newest is.
          version: v0.33.0
          kubectl_version: v1.37.0
      - uses: azure/setup-helm@v4
      - name: Give the runner swap, zswap and page ages, which kind's node shares
        run: |
          if [ -z "$(swapon --noheadings)" ]; then
            sudo fallocate -l 2G /mnt/swap && sudo chmod 600 /mnt/swap && sudo mkswap /mnt/swap && sudo swapon /mnt/swap
          fi
          echo 1 | sudo tee /sys/module/zswap/parameters/enabled
          echo y | sudo tee /sys/kernel/mm/lru_gen/enabled
          make .venv/ready
          sudo .venv/bin/memoffload doctor
      - run: make test-cluster CLUSTER=kind
