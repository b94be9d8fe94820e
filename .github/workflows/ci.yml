# This workflow has never run: it has only been checked with actionlint. Nor has any test ever run on macOS.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  linux:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          # The upgrade test builds the released commit.
          fetch-depth: 0
          persist-credentials: false
      - name: Allow the user namespaces that bubblewrap needs
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      # The runner is Ubuntu, and .ci/run needs Debian and root. The labs make namespaces and cgroups, so the container
      # is privileged. /tmp is a volume, because the lab's engine cannot keep its images on an overlay file system.
      - name: Run .ci/run on Debian
        run: >
          docker run --rm --init --privileged --cgroupns=host --volume /tmp --volume "$PWD:/checkout:ro"
          node:20-bookworm bash -c 'cp -R /checkout /cooper && bash /cooper/.ci/run'

  macos:
    runs-on: macos-15
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      # The lab and a few unit tests need Linux. A skip fails while CI is set, so it is unset here, and the run ends with
      # the number of skipped tests for each reason. The Linux job runs them all.
      - name: npm test, with the system's own tools
        run: env -u CI npm test
      - name: Install the GNU tools that stand in for a barrel's
        run: |
          brew install bash gnu-tar findutils coreutils
          for formula in gnu-tar findutils coreutils; do
            echo "$(brew --prefix "$formula")/libexec/gnubin" >> "$GITHUB_PATH"
          done
      - name: The service tests, of which none may be skipped
        run: npm test -- --project service
