name: Checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.script }}
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        script:
          - scripts/lint
          - scripts/test
          - scripts/test -m slow
          - scripts/quickstart
          - scripts/check_installs
    env:
      # Without this, pip takes PyTorch's CUDA build of several gigabytes.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # check_installs clones the checkout
      - uses: actions/setup-python@v5
        with:
          # The last one is the default. check_installs also finds the newer one.
          python-version: |
            3.13
            3.11
      - run: ${{ matrix.script }}
