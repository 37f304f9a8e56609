#!/usr/bin/env bash
# Installs the checkout around this script into /opt/inverse-fem, as root on Debian with micromamba. Both images use it.
set -euo pipefail
cd "$(dirname "$0")/.."

apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends ca-certificates
apt-get clean
rm -rf /var/lib/apt/lists/*

export MAMBA_ROOT_PREFIX=/opt/downloads PIP_NO_CACHE_DIR=1
bash scripts/conda_environment.sh micromamba /opt/inverse-fem
rm -rf "$MAMBA_ROOT_PREFIX"
/opt/inverse-fem/bin/python scripts/install_beside_dolfinx.py

useradd --uid 1000 --user-group --home-dir /tmp --no-create-home runner
install -d -o runner -g runner /work
