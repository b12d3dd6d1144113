# Runs the tests on real Windows and macOS, which .ci/run cannot do, and builds the archives for a tag.
name: Systems

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { system: ubuntu-latest, toolchain: "1.100" }
          - { system: macos-latest, toolchain: "1.100" }
          - { system: windows-latest, toolchain: "1.100" }
          # The archive for Windows is built with this one.
          - { system: windows-latest, toolchain: 1.100-x86_64-pc-windows-gnu }
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - run: rustup toolchain install ${{ matrix.toolchain }} --profile minimal --no-self-update
      - run: cargo +${{ matrix.toolchain }} test --locked --no-fail-fast
      - run: cargo +${{ matrix.toolchain }} test --locked --test systems -- --ignored

  dist:
    if: github.ref_type == 'tag'
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-node@v5
        with:
          node-version: 26
          package-manager-cache: false
      - run: |
          sudo apt-get update
          sudo apt-get install -y gcc-aarch64-linux-gnu libc6-dev-arm64-cross gcc-mingw-w64-x86-64 nasm mandoc zip
          rustup toolchain install 1.100 --profile minimal --no-self-update
          rustup default 1.100
          rustup target add aarch64-unknown-linux-gnu x86_64-pc-windows-gnu wasm32-unknown-unknown
      - run: scripts/dist
      - run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --notes "" target/dist/*
        env:
          GH_TOKEN: ${{ github.token }}
