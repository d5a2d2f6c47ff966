# The other workflows call this one to run a make target that needs the lab.
name: lab
on:
  workflow_call:
    inputs:
      make:
        description: The target
        type: string
        required: true
      kubernetes:
        description: prebuilt or newest
        type: string
        default: prebuilt
      minutes:
        description: The time limit
        type: number
        required: true
permissions:
  contents: read
jobs:
  make:
    runs-on: ubuntu-24.04
    timeout-minutes: ${{ inputs.minutes }}
    # The lab boots Debian's kernels, which Ubuntu's archive lacks. It needs privileges for KVM, namespaces and mounts.
    container:
      image: debian:12
      options: --privileged --init
    steps:
      - run: |
          apt-get update
          apt-get install --yes --no-install-recommends bzip2 ca-certificates git make python3 python3-venv
          git config --global --add safe.directory '*'
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-version: 2.9.0-0
          init-shell: none
      - run: make "$TARGET"
        env:
          TARGET: ${{ inputs.make }}
          MEMOFFLOAD_LAB_KUBERNETES: ${{ inputs.kubernetes }}
      - if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: logs-${{ inputs.make }}-${{ inputs.kubernetes }}
          path: ~/.cache/memoffload-lab/logs
