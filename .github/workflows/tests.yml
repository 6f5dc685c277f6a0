name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11"]
        versions: [--constraint constraints.txt]
        include:
          # The newest libraries that pyproject.toml allows
          - {os: ubuntu-latest, python: "3.13", versions: --upgrade}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ${{ matrix.versions }} --editable ".[dev]"
      - run: python -m tests.compile_kernels
      - run: python -m pytest --numprocesses auto --dist worksteal -m "not slow"
      - run: python -m pytest tests/study/execution/test_resuming.py

  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint
