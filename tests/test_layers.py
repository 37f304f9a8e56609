"""Imports run one way, and the layers that promise to work without DOLFINx do."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter

from support import ROOT

LIGHT = ["case", "data", "thermocouple", "results"]
ORDER = [*LIGHT, "inversion", "geometry", "physics", "heat", "classical", "workflow", "library", "cli"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "inverse_fem").rglob("*.py")
}


def imported_by(module):
    """Wherever the statement stands: an import inside a function, or for types alone, ties two files too."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            whole = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if name in MODULES else node.module for name in whole}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return names & MODULES.keys()


def rank(module):
    if module.startswith("inverse_fem.physics.terms"):
        return -1  # see test_the_terms_stand_alone
    layer = [*module.split("."), ""][1]
    return ORDER.index(layer) if layer in ORDER else -1


def test_no_import_runs_back():
    layered = [module for module in MODULES if rank(module) >= 0]
    assert [(module, name) for module in layered for name in imported_by(module) if rank(name) > rank(module)] == []


def test_the_terms_stand_alone():
    assert not any(imported_by(module) for module in MODULES if module.startswith("inverse_fem.physics.terms"))


def test_no_import_runs_in_a_circle():
    order = TopologicalSorter({module: imported_by(module) for module in MODULES}).static_order()
    assert set(order) == MODULES.keys()


def test_the_folders_of_the_core_import_one_way():
    def folder(module):
        return ".".join(module.split(".")[:3])

    uses = defaultdict(set)
    for module in (module for module in MODULES if module.split(".")[1:2] in (["inversion"], ["heat"], ["workflow"])):
        uses[folder(module)] |= {folder(name) for name in imported_by(module)} - {folder(module)}
    assert "inverse_fem.inversion.loop" in uses and set(TopologicalSorter(uses).static_order()) >= uses.keys()


def test_the_inversion_knows_neither_the_case_nor_the_heat():
    inside = [module for module in MODULES if module.startswith("inverse_fem.inversion")]
    used = {name for module in inside for name in imported_by(module) if rank(name) >= 0}
    assert used and used <= set(inside)


def test_the_loop_and_the_estimator_know_no_regime():
    for module in ("loop", "estimator", "regime", "misfit"):
        folders = {name.split(".")[2] for name in imported_by(f"inverse_fem.inversion.{module}") if rank(name) >= 0}
        assert folders and "dense" not in folders


def test_the_light_layers_need_no_solver():
    script = "import sys; sys.modules.update(dolfinx=None, mpi4py=None, petsc4py=None)\n"
    script += "\n".join(f"import {module}" for module in MODULES if 0 <= rank(module) < len(LIGHT))
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == ""
