"""Imports run one way, and the layers that promise to work without DOLFINx do."""

import ast
import subprocess
import sys

from support import ROOT

ORDER = ["case", "data", "thermocouple", "results", "geometry", "physics", "inversion", "classical", "workflow", "cli"]


def test_no_import_runs_back():
    backwards = []
    for rank, layer in enumerate(ORDER):
        for path in (ROOT / "inverse_fem" / layer).glob("*.py"):
            modules = (
                node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
            )
            backwards += [
                (path.name, name)
                for name in modules
                if name.removeprefix("inverse_fem.").split(".")[0] in ORDER[rank + 1 :]
            ]
    assert backwards == []


def test_the_light_layers_need_no_solver():
    paths = (path for layer in ORDER[:4] for path in (ROOT / "inverse_fem" / layer).glob("[a-z]*.py"))
    script = "import sys; sys.modules.update(dolfinx=None, mpi4py=None, petsc4py=None)\n"
    script += "\n".join(f"import inverse_fem.{path.parent.name}.{path.stem}" for path in paths)
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr == ""
