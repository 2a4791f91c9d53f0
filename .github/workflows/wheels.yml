name: Test and build

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      # Both go on the PATH, and the last is python3.
      - uses: actions/setup-python@v7
        with:
          python-version: |
            3.14
            3.11
      - run: rustup component add rustfmt clippy
      - run: bash .ci/run

  wheels:
    name: wheel (${{ matrix.name }})
    runs-on: ${{ matrix.runner }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: linux-x86_64, runner: ubuntu-latest }
          - { name: linux-aarch64, runner: ubuntu-24.04-arm }
          - { name: macos-x86_64, runner: macos-15-intel }
          - { name: macos-arm64, runner: macos-latest }
          - { name: windows-x86_64, runner: windows-latest }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist
          manylinux: auto
      # One abi3 wheel serves every later Python, so it is tested on another than it was built with.
      - uses: actions/setup-python@v7
        with:
          python-version: "3.14"
      - name: Test the installed wheel
        run: |
          wheel=$(echo dist/*.whl)
          python -m pip install "${wheel}[test]"
          mv pymodels source
          python -m pytest --quiet --numprocesses auto
      - uses: actions/upload-artifact@v7
        with:
          name: wheel-${{ matrix.name }}
          path: dist

  sdist:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - uses: PyO3/maturin-action@v1
        with:
          command: sdist
          args: --out dist
      - name: Install it, and run the demo outside the checkout
        run: |
          sdist=$(echo dist/*.tar.gz)
          python -m pip install "${sdist}[demo]"
          cd "$RUNNER_TEMP"
          python "$GITHUB_WORKSPACE/examples/demo.py"
      - uses: actions/upload-artifact@v7
        with:
          name: sdist
          path: dist
