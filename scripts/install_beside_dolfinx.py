"""Installs this checkout into a Python that already has DOLFINx, from conda or from a cluster's modules.

A plain `pip install .` would put a second DOLFINx, MPI and Gmsh over those. This leaves alone all that the environment
came with, and adds the rest at the versions in constraints.txt.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import tomllib
from importlib import metadata, util
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def name_of(requirement: str) -> str:
    """Return a requirement's package name, normalised as in PEP 503."""
    return re.sub(r"[-_.]+", "-", re.split(r"[^\w.-]", requirement)[0]).lower()


def requirements(dev: bool) -> list[str]:
    """Return the project's dependencies, less the wheels that the environment's own builds replace."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    # conda's Gmsh has no metadata by which pip could know of it.
    replaced = {"dolfinx-solver-real", "gmsh"} if util.find_spec("gmsh") else {"dolfinx-solver-real"}
    wanted = project["dependencies"] + (project["optional-dependencies"]["dev"] if dev else [])
    return [requirement for requirement in wanted if name_of(requirement) not in replaced]


def pins() -> list[str]:
    """Return the lines of constraints.txt, less those for packages that pip did not put into this environment."""
    provided = {
        name_of(package.name)
        for package in metadata.distributions()
        if (package.read_text("INSTALLER") or "").strip() != "pip"
        or not Path(str(package.locate_file(""))).is_relative_to(sys.prefix)
    }
    return [line for line in (ROOT / "constraints.txt").read_text().splitlines() if name_of(line) not in provided]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dev", action="store_true", help="install in place, with the tools for tests and the manual")
    dev = parser.parse_args().dev
    if not util.find_spec("dolfinx"):
        sys.exit(f"{sys.executable} has no DOLFINx. Activate the environment that has it, or run: pip install .")
    pip = [sys.executable, "-m", "pip", "install", "--quiet"]
    with tempfile.TemporaryDirectory() as folder:
        constraints = Path(folder, "constraints.txt")
        constraints.write_text("\n".join(pins()))
        status = subprocess.call([*pip, "--constraint", str(constraints), *requirements(dev)])
    sys.exit(status or subprocess.call([*pip, "--no-deps", *["--editable"] * dev, str(ROOT)]))


if __name__ == "__main__":
    main()
