#!/usr/bin/env bash
# Installs the checkout around this script into /opt/inverse-fem, as root on Debian 13. Both images use it.
set -euo pipefail
cd "$(dirname "$0")/.."

apt-get update -qq
xargs -a scripts/debian-packages.txt env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --no-install-recommends ca-certificates python3-dev python3-venv
apt-get clean
rm -rf /var/lib/apt/lists/*

python3 -m venv /opt/inverse-fem
/opt/inverse-fem/bin/pip install --quiet --no-cache-dir --constraint constraints.txt .
/opt/inverse-fem/bin/python scripts/check_system.py

useradd --uid 1000 --user-group --home-dir /tmp --no-create-home runner
install -d -o runner -g runner /work
