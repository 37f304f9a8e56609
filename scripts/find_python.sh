#!/usr/bin/env bash
# Prints a Python of 3.12 or later that can make environments: PYTHON if that is set, or one from PATH, pyenv or uv.
# Usage: find_python.sh [VERSION...]    The versions to prefer; by default, those that the pins were tried on.
set -euo pipefail
preferred=${*:-3.13 3.12}

fail() { echo "set-up: $*" >&2; exit 1; }

candidates() {
    local version root
    root=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-${HOME:-}/.pyenv}")
    for version in $preferred; do
        printf '%s\n' "python$version" "$root/versions/$version".*/bin/python
        uv python find --system "$version" 2>/dev/null || true
    done
    printf '%s\n' python3 python python3.14 "$root"/versions/3.*/bin/python
    uv python find --system '>=3.12' 2>/dev/null || true
}

incomplete=""
while read -r python; do
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1 || continue
    if "$python" -c 'import ensurepip' 2>/dev/null; then echo "$python"; exit; fi
    incomplete=${incomplete:-$("$python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')}
done <<<"${PYTHON:-$(candidates)}"
[[ -z $incomplete ]] || fail "$incomplete cannot make environments. Run: sudo apt-get install $incomplete-venv"
[[ -z ${PYTHON:-} ]] || fail "PYTHON=$PYTHON is not Python 3.12 or later. Name another, or unset it."
fail "no Python 3.12 or later on PATH, in pyenv or in uv. Install micromamba, or run one of: uv python install 3.13;" \
    "pyenv install 3.13; sudo apt-get install python3-venv python3-dev (Debian 13, Ubuntu 24.04)."
