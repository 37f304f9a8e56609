"""Solves docker/environment.yml for Linux x86-64 with micromamba, and writes the exact builds to the lock.

The lock holds `name=version=build` and no addresses, so it installs from wherever the user's conda finds conda-forge.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCKER = Path(__file__).resolve().parents[1] / "docker"
HEADING = "# conda-forge's builds for environment.yml, on Linux x86-64. `make lock-conda` renews them."
# The lock must suit the oldest system that it is meant for (RHEL 8, any x86-64), and not only this one.
OLDEST_SYSTEM = {"CONDA_OVERRIDE_GLIBC": "2.28", "CONDA_OVERRIDE_LINUX": "4.18", "CONDA_OVERRIDE_ARCHSPEC": "x86_64"}


def main() -> None:
    if not shutil.which("micromamba"):
        sys.exit("lock: this needs micromamba on PATH.")
    with tempfile.TemporaryDirectory() as folder:
        command = ["micromamba", "create", "--dry-run", "--json", "--yes", "--platform", "linux-64"]
        command += ["--prefix", f"{folder}/environment", "--file", str(DOCKER / "environment.yml")]
        solved = subprocess.run(command, env=os.environ | OLDEST_SYSTEM, stdout=subprocess.PIPE, text=True)
    if solved.returncode:
        sys.exit(f"{solved.stdout}\nlock: docker/environment.yml did not solve.")
    builds = sorted("{name}={version}={build}".format(**item) for item in json.loads(solved.stdout)["actions"]["LINK"])
    (DOCKER / "conda-linux-64.lock").write_text("\n".join([HEADING, *builds, ""]))


if __name__ == "__main__":
    main()
