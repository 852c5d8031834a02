# A tag such as v0.1.0 publishes all six packages. PyPI must first trust this workflow for each,
# in the environment pypi-PACKAGE: it allows one pending publisher for a workflow and environment.
name: release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: pip install uv && uv run nox -s lint types tests triton install
      - run: uv build --all-packages
      - name: All six have the tag's version
        run: test "$(find dist -name "*-${GITHUB_REF_NAME#v}-*.whl" | wc -l)" = 6
      - uses: actions/upload-artifact@v7
        with:
          name: dist
          path: dist/

  publish:
    needs: build
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        package: [physioprior, pa-tcnet, pinnac, snn-mi, neurophysnet, neurograph-tsc]
    environment: pypi-${{ matrix.package }}
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: dist
          path: dist/
      - name: Keep this package's files
        env:
          PACKAGE: ${{ matrix.package }}
        run: find dist -type f ! -name "${PACKAGE//-/_}-*" -delete
      - uses: pypa/gh-action-pypi-publish@release/v1
