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
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: helm/kind-action@v1
        with:
          install_only: true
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
