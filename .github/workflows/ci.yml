name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    container:
      image: python:3.11-bookworm  # Debian has the solvers, and a Chromium that is no snap
      options: --init --shm-size=2g  # to reap orphans, and for the object store of Ray
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        target: [lint, docs, package-test, test, search-test, system-test, solver-test]
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: .ci/packages ${{ matrix.target }}
        if: endsWith(matrix.target, 'test')
      - run: make ${{ matrix.target }}
