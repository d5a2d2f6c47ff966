name: nightly
on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:
permissions:
  contents: read
jobs:
  # Together these are `make test-all`, and the parts that use Kubernetes run on both versions.
  all:
    strategy:
      fail-fast: false
      matrix:
        part: [cluster, kernel, far, api, fast]
        kubernetes: [prebuilt, newest]
        exclude:
          - {part: kernel, kubernetes: newest}
          - {part: far, kubernetes: newest}
          - {part: fast, kubernetes: newest}
    uses: ./.github/workflows/lab.yaml
    with:
      make: test-all-${{ matrix.part }}
      kubernetes: ${{ matrix.kubernetes }}
      minutes: 150
