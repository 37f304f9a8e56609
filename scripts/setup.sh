#!/usr/bin/env bash
# Makes .venv, or brings it up to date: from conda-forge if a conda tool is on PATH, and otherwise from pip's wheels.
# An existing .venv keeps its route. PYTHON=... chooses pip, with that interpreter.
# This must also run under the bash 3.2 and the BSD tools of macOS.
set -euo pipefail
cd "$(dirname "$0")/.."

say() { echo "set-up: $*" >&2; }
fail() { say "$@"; exit 1; }
from_conda() { [[ -d .venv/conda-meta ]]; }
# The folder is in a stamp because an environment's scripts hold its absolute path.
stamp() { { (cd .venv && pwd -P); cat "$@"; } | cksum; }
conda_stamp() { stamp docker/conda-linux-64.lock docker/environment.yml; }

# Its caller tests its status, which turns `set -e` off within it.
make_with_conda() {
    say "making .venv from conda-forge, with $1"
    bash scripts/conda_environment.sh "$1" "$PWD/.venv" >&2 &&
        .venv/bin/python scripts/install_beside_dolfinx.py --dev &&
        .venv/bin/python -c 'import gmsh, inverse_fem.runtime.stack' &&
        cp scripts/activate.sh .venv/bin/activate &&
        stamp pyproject.toml constraints.txt >.venv/set-up-from &&
        conda_stamp >.venv/made-from
}

make_environment() {
    local tool python why="PYTHON is set"
    if [[ -z ${PYTHON:-} ]]; then
        why="micromamba, mamba and conda are not on PATH"
        for tool in micromamba mamba conda; do
            command -v "$tool" >/dev/null || continue
            if make_with_conda "$tool"; then return; fi
            rm -rf .venv
            why="$tool could not make a working environment"
            break
        done
    fi
    [[ $(uname -sm) == "Linux x86_64" ]] ||
        fail "$why, and pip has DOLFINx for Linux x86-64 only. Use conda-forge or Docker; see docs/install.md."
    python=$(bash scripts/find_python.sh)
    say "$why, so DOLFINx comes from a community wheel. Making .venv with $python"
    "$python" -m venv .venv
}

if from_conda && [[ $(conda_stamp) != "$(cat .venv/made-from 2>/dev/null)" ]]; then
    say ".venv is unfinished, has moved, or comes from another lock, so it is made anew"
    rm -rf .venv
fi
[[ -e .venv ]] || make_environment
.venv/bin/python -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null ||
    fail ".venv has no working Python 3.12 or later. Remove that folder and run this again."

wanted=$(stamp pyproject.toml constraints.txt)
if [[ $wanted != "$(cat .venv/set-up-from 2>/dev/null)" ]]; then
    say "installing the versions in constraints.txt"
    if from_conda; then
        .venv/bin/python scripts/install_beside_dolfinx.py --dev
    else
        .venv/bin/python -m pip --version >/dev/null 2>&1 || .venv/bin/python -m ensurepip >/dev/null
        .venv/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
    fi
    echo "$wanted" >.venv/set-up-from
fi
# Where Python may not write bytecode, every command would otherwise compile the package anew.
.venv/bin/python -m compileall -q inverse_fem
from_conda || .venv/bin/python scripts/check_system.py
