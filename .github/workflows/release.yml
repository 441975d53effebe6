name: Release

on:
  push:
    tags: ["v[0-9]*"]

permissions:
  contents: read

concurrency:
  group: release-${{ github.ref }}

defaults:
  run:
    shell: bash

env:
  # The loader fetches its CUDA libraries from this repository's release.
  GH_REPO: ${{ github.repository }}

jobs:
  # A file loads where the C and C++ runtimes are at least as new as those that it was built with.
  debian:
    name: ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    container: debian:12
    timeout-minutes: 360
    strategy:
      fail-fast: false
      matrix:
        include:
          - platform: x86_64-linux
            runner: ubuntu-24.04
            cuda: true
          - platform: aarch64-linux
            runner: ubuntu-24.04-arm
          - platform: x86_64-windows
            runner: ubuntu-24.04
    env:
      CARGO_HOME: /opt/cargo
      RUSTUP_HOME: /opt/rustup
      LLAMA_CPP_CARGO_SELECTION: --workspace --lib --bins
    steps:
      - name: Install what the checkout and rustup need
        run: |
          apt-get update -q
          apt-get install -qy --no-install-recommends ca-certificates curl git
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Install Rust
        run: |
          version=$(sed -n 's/^rust-version = "\([^"]*\)".*/\1/p' Cargo.toml)
          curl --proto '=https' --tlsv1.2 -fsS https://sh.rustup.rs |
            sh -s -- -y --no-modify-path --profile minimal --default-toolchain "$version"
          echo "$CARGO_HOME/bin" >>"$GITHUB_PATH"
      - name: Build, stage, and open the staged file on its own
        if: matrix.platform != 'x86_64-windows'
        env:
          CUDA: ${{ matrix.cuda }}
        run: |
          scripts/release-local.sh "$GITHUB_REF_NAME" --dry-run ${CUDA:+--cuda} --out dist
          mkdir alone
          cp dist/*.so alone
          target/release/llama-node doctor --plugin alone/*
      - name: Cross-build, stage, and test the staged file under Wine
        if: matrix.platform == 'x86_64-windows'
        run: |
          # Wine refuses a folder that another user owns.
          export CARGO_TARGET_DIR=/opt/target
          scripts/test-windows.sh dist
          grep -F "\"$GITHUB_REF_NAME\"" dist/release-manifest.json
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.platform }}
          path: dist/libllama-cpp-*
          compression-level: 0
          if-no-files-found: error

  # The manifest also lists this one as aarch64-darwin.
  macos:
    name: aarch64-macos
    runs-on: macos-15
    timeout-minutes: 120
    env:
      LLAMA_CPP_CARGO_SELECTION: --workspace --lib --bins
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install Rust
        run: |
          version=$(sed -n 's/^rust-version = "\([^"]*\)".*/\1/p' Cargo.toml)
          rustup toolchain install "$version" --profile minimal
          rustup default "$version"
      - name: Build, stage, and open the staged file on its own
        run: |
          scripts/release-local.sh "$GITHUB_REF_NAME" --dry-run --out dist
          mkdir alone
          cp dist/*.dylib alone
          # Its libraries must not be found where they were built.
          mv target/release/llama-node .
          rm -rf target
          ./llama-node doctor --plugin alone/*
      - uses: actions/upload-artifact@v4
        with:
          name: aarch64-macos
          path: dist/libllama-cpp-*
          compression-level: 0
          if-no-files-found: error

  # One job writes the manifest, so that no platform's entry is lost to a race.
  publish:
    needs: [debian, macos]
    # A platform that failed does not hold up the others; running it again adds it.
    if: ${{ !cancelled() }}
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/download-artifact@v4
        with:
          path: dist
          merge-multiple: true
      - name: Upload the assets and the manifest
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          shopt -s nullglob
          scripts/release/publish.sh "$GITHUB_REF_NAME" dist/release-manifest.json \
            dist/*.{so,dylib,dll}
