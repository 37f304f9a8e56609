#!/usr/bin/env bash
# Makes a new environment of conda-forge's builds: from the lock on Linux x86-64, and from environment.yml elsewhere.
# Usage: conda_environment.sh micromamba|mamba|conda FOLDER
set -euo pipefail
tool=$1 folder=$2
docker=$(cd "$(dirname "$0")/../docker" && pwd)

if [[ $(uname -sm) == "Linux x86_64" ]]; then
    "$tool" create --quiet --yes --prefix "$folder" --override-channels --channel conda-forge \
        --file "$docker/conda-linux-64.lock"
else
    "$tool" env create --quiet --yes --prefix "$folder" --file "$docker/environment.yml"
fi
