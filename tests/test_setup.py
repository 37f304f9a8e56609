"""The route that set-up takes, with mocks in place of the package managers, and the agreement of the lists it reads."""

import re
import shutil
import subprocess
import tomllib

import pytest
from packaging.requirements import Requirement
from support import ROOT

from scripts import install_beside_dolfinx

# It makes an environment, whose Python is itself, and does nothing else.
PYTHON = """[ "$2" != venv ] || { mkdir -p "$3/bin"; cp "$0" "$3/bin/python"; }"""
CONDA = """
echo "${0##*/} $*" >>calls
mkdir -p .venv/conda-meta .venv/bin
cp "$(command -v python3.13)" .venv/bin/python
"""


@pytest.fixture
def set_up(tmp_path):
    """A function that runs set-up in a copy of the checkout, with only the given tools and the shell's on PATH."""
    for folder in ("scripts", "docker"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    programs = tmp_path / "programs"
    programs.mkdir()
    for name in ("bash", "cat", "cksum", "cp", "dirname", "mkdir", "rm"):
        (programs / name).symlink_to(shutil.which(name))

    def run(tools, system="Linux x86_64", **variables):
        for name, script in (tools | {"uname": f"echo {system}", "python3.13": PYTHON}).items():
            (programs / name).write_text(f"#!/bin/sh\n{script}\n")
            (programs / name).chmod(0o755)
        calls = tmp_path / "calls"
        calls.write_text("")
        environment = {"PATH": str(programs), **variables}
        done = subprocess.run(["bash", "scripts/setup.sh"], cwd=tmp_path, env=environment, capture_output=True)
        route = "conda" if (tmp_path / ".venv/conda-meta").exists() else "pip"
        return route if done.returncode == 0 else None, calls.read_text(), done.stderr.decode()

    return run


@pytest.mark.parametrize("tool", ["micromamba", "mamba", "conda"])
def test_a_conda_tool_installs_the_lock_once_and_again_when_it_changes(set_up, tmp_path, tool):
    route, calls, _ = set_up({tool: CONDA})
    assert route == "conda" and re.fullmatch(rf"{tool} create .*conda-linux-64.lock\n", calls)
    assert set_up({}) == ("conda", "", "")
    (tmp_path / "docker/conda-linux-64.lock").write_text("python=3.13\n")
    assert set_up({})[:2] == (route, calls)


def test_a_conda_environment_can_be_activated(set_up, tmp_path):
    set_up({"micromamba": CONDA})
    script = "old=$PATH; . .venv/bin/activate; command -v python; deactivate; [[ $PATH == $old ]]"
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == f"{tmp_path}/.venv/bin/python\n"


@pytest.mark.parametrize(
    ("tools", "variables", "reason"),
    [
        ({}, {}, "micromamba, mamba and conda are not on PATH"),
        ({"mamba": f"{CONDA}exit 1"}, {}, "mamba could not make a working environment"),
        ({"mamba": CONDA}, {"PYTHON": "python3.13"}, "PYTHON is set"),
    ],
)
def test_the_pip_route_is_announced_and_then_kept(set_up, tools, variables, reason):
    route, _, said = set_up(tools, **variables)
    assert route == "pip" and reason in said
    assert set_up({"micromamba": CONDA}) == ("pip", "", "")


@pytest.mark.parametrize("system", ["Darwin arm64", "Linux aarch64"])
def test_other_platforms_get_the_unlocked_environment(set_up, system):
    route, _, said = set_up({}, system)
    assert route is None and "Use conda-forge or Docker" in said
    route, calls, _ = set_up({"conda": CONDA}, system)
    assert route == "conda" and re.fullmatch(r"conda env create .*environment.yml\n", calls)


def test_conda_s_list_and_both_locks_hold_every_dependency():
    renamed = {"gmsh": "python-gmsh", "matplotlib": "matplotlib-base"}
    listed = re.findall(r"- (\S+)", (ROOT / "docker/environment.yml").read_text())
    pinned, locked = (
        {name.lower(): version for name, version in re.findall(r"^([\w.-]+)==?([^=\s]+)", text, re.MULTILINE)}
        for text in ((ROOT / name).read_text() for name in ("constraints.txt", "docker/conda-linux-64.lock"))
    )
    for need in map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]):
        assert pinned[need.name] in need.specifier
        if need.name != "dolfinx-solver-real":
            name = renamed.get(need.name, need.name)
            assert f"{name}{need.specifier}" in listed
            by_pip = listed.index(f"{name}{need.specifier}") > listed.index("pip:")
            assert by_pip or locked[name] in need.specifier


def test_pip_is_not_asked_for_a_second_dolfinx_or_gmsh():
    names = set(map(install_beside_dolfinx.name_of, install_beside_dolfinx.requirements(dev=False)))
    assert {"imagecodecs", "checkpoint-schedules"} <= names and not names & {"dolfinx-solver-real", "gmsh", "pytest"}
