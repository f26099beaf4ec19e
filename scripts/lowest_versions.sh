#!/bin/sh
# Run the tests on the lowest versions that pyproject.toml allows, of the dependencies and of every extra.
# Arguments go to pytest. PYTHON names the interpreter, which should be the oldest 3.11 at hand.
# LOWEST_VENV names a folder in which to keep the environment for the next run.
# The kernels are those that ./run or ./run-tests has built in the checkout, or else the plain ones.
set -eu
root=$(CDPATH='' cd -- "$(dirname -- "$0")/.." && pwd)
cd "$root"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
venv=${LOWEST_VENV:-$scratch/venv}

# Debian's Python cannot put pip into a new environment, so the one on the PATH installs into it.
"${PYTHON:-python3}" -m venv --without-pip "$venv"
python3 -m scripts.lowest_versions --all >"$scratch/requirements.txt"
python3 -m pip --python "$venv/bin/python" install --quiet -r "$scratch/requirements.txt"
PYTHONPATH="$root" OPENBLAS_NUM_THREADS=1 "$venv/bin/python" -m pytest -q "$@"
