#!/usr/bin/env bash
# Makes .venv, or brings it up to date: from conda-forge if a conda tool is on PATH, and otherwise from pip's wheels.
# An existing .venv keeps its route. PYTHON=... chooses pip, with that interpreter.
# This must also run under the bash 3.2 and the BSD tools of macOS.
set -euo pipefail
cd "$(dirname "$0")/.."

say() { echo "set-up: $*" >&2; }
fail() { say "$@"; exit 1; }
recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1; }
from_conda() { [[ -d .venv/conda-meta ]]; }
# The folder is in a stamp because an environment's scripts hold its absolute path.
stamp() { { (cd .venv && pwd -P); cat "$@"; } | cksum; }
conda_stamp() { stamp docker/conda-linux-64.lock docker/environment.yml; }

# The versions that the pins were tried on come first.
candidates() {
    local version root
    root=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-${HOME:-}/.pyenv}")
    for version in 3.13 3.12; do
        printf '%s\n' "python$version" "$root/versions/$version".*/bin/python
        uv python find --system "$version" 2>/dev/null || true
    done
    printf '%s\n' python3 python python3.14 "$root"/versions/3.*/bin/python
    uv python find --system '>=3.12' 2>/dev/null || true
}

find_python() {
    local python incomplete=""
    while read -r python; do
        recent "$python" || continue
        if "$python" -c 'import ensurepip' 2>/dev/null; then echo "$python"; return; fi
        incomplete=${incomplete:-$("$python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')}
    done < <(if [[ -n ${PYTHON:-} ]]; then echo "$PYTHON"; else candidates; fi)
    [[ -z $incomplete ]] || fail "$incomplete cannot make environments. Run: sudo apt-get install $incomplete-venv"
    [[ -z ${PYTHON:-} ]] || fail "PYTHON=$PYTHON is not Python 3.12 or later. Name another, or unset it."
    fail "no Python 3.12 or later on PATH, in pyenv or in uv. Install micromamba, or run one of: uv python install 3.13;" \
        "pyenv install 3.13; sudo apt-get install python3-venv python3-dev (Debian 13, Ubuntu 24.04)."
}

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
    python=$(find_python)
    say "$why, so DOLFINx comes from a community wheel. Making .venv with $python"
    "$python" -m venv .venv
}

if from_conda && [[ $(conda_stamp) != "$(cat .venv/made-from 2>/dev/null)" ]]; then
    say ".venv is unfinished, has moved, or comes from another lock, so it is made anew"
    rm -rf .venv
fi
[[ -e .venv ]] || make_environment
recent .venv/bin/python || fail ".venv has no working Python 3.12 or later. Remove that folder and run this again."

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
