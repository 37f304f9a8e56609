"""Reads the formats that Gmsh reads: its own scripts and meshes, Universal files, and CAD."""

import math
import re
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.case.options import Mesh
from inverse_fem.data.reading import quoted_warnings
from inverse_fem.data.tables.decoding import read_text
from inverse_fem.errors import InputError
from inverse_fem.geometry.cell_types import spans
from inverse_fem.geometry.cells import GMSH_TYPES, cells_from_gmsh, gmsh_session, physical_entities
from inverse_fem.geometry.files import cad
from inverse_fem.geometry.files.cell_count import require_coarse_enough, require_few_cells
from inverse_fem.geometry.files.contents import Contents
from inverse_fem.geometry.files.scripts import rewritten_script

_READERS_MAY_CRASH = (".brep", ".brp", ".iges", ".igs", ".unv")
"""The formats whose readers can crash or hang on a damaged file."""
_TRIAL_SECONDS = 20.0
"""The seconds allowed for a trial read, with as many again for each 10 MB of the file."""
_LONGEST_EDGE = 1.5
"""The longest edge allowed, in cell sizes, which is about what Gmsh leaves in an unstructured mesh."""


def read_with_gmsh(path: Path, options: Mesh, unit: float) -> Contents:
    suffix = path.suffix.lower()
    if suffix in _READERS_MAY_CRASH:
        _require_undamaged(path)
    with gmsh_session() as gmsh, tempfile.TemporaryDirectory() as scratch:
        try:
            gmsh.logger.start()
            if suffix == ".geo":
                script, fixed = rewritten_script(path, Path(scratch))
                gmsh.open(str(script))
                # Gmsh scales a mesh only as it saves it. A `unit` that is given does the same job.
                scale = gmsh.option.getNumber("Mesh.ScalingFactor")
                stated = scale if scale != 1 and unit == 1 else None
            elif suffix in cad.SUFFIXES:
                stated, fixed = cad.load(gmsh, path), False
            else:
                found = _finished_mesh(gmsh, _with_plain_text(path, Path(scratch)))
                stated = _unit_of_universal_file(path, unit) if suffix == ".unv" else None
                return replace(found, unit=stated, warnings=_warnings(gmsh, scratch))
            warnings = _warnings(gmsh, scratch)  # those that follow are about Gmsh's own work, and not the file
            _mesh(gmsh, options, stated or unit, fixed, scripted=suffix == ".geo")
        except InputError:
            raise
        except Exception as error:  # Gmsh raises nothing narrower
            reason = str(error).replace(f"{scratch}/", "")
            raise InputError(f"Gmsh cannot read it ({reason}). Open it in Gmsh to find the fault.") from None
        finally:
            gmsh.logger.stop()
        return replace(_contents(gmsh, physical_entities(gmsh), numbered=True), unit=stated, warnings=warnings)


def _warnings(gmsh: Any, scratch: str) -> list[str]:
    """Return Gmsh's warnings so far, such as that a physical group names a surface which does not exist."""
    logged = (line.replace(f"{scratch}/", "") for line in gmsh.logger.get())
    return quoted_warnings("Gmsh", list(dict.fromkeys(line[9:] for line in logged if line.startswith("Warning: "))))


def _head(path: Path, size: int = 4096) -> bytes:
    with path.open("rb") as stream:
        return stream.read(size)


def _unit_of_universal_file(path: Path, given: float) -> float | None:
    """Return the unit in dataset 164, which Gmsh passes over. Salome writes metres there whatever was meant."""
    found = re.search(rb"^ +-1\s*\n +164\s*\n.*\n\s*(\S+)", _head(path, 2**16), re.MULTILINE)
    stated = 1 / float(found[1].upper().replace(b"D", b"E")) if found else 1.0
    if math.isclose(stated, 1):
        return None
    if given != 1 and not math.isclose(stated, given, rel_tol=1e-6):
        raise InputError(f"it states its own unit, {stated:g} m, which is not that of geometry.unit. Remove the key.")
    return stated


def _require_undamaged(path: Path) -> None:
    """Read the file in another process first, and refuse it if the reader crashes or hangs there."""
    trial = "import gmsh, sys; gmsh.initialize([], readConfigFiles=False); gmsh.open(sys.argv[1])"
    timeout = _TRIAL_SECONDS * (1 + path.stat().st_size / 10**7)
    try:
        crashed = (
            subprocess.run([sys.executable, "-Pc", trial, path], capture_output=True, timeout=timeout).returncode < 0
        )
    except subprocess.TimeoutExpired:
        crashed = True
    if crashed or (path.suffix.lower() == ".unv" and not read_text(path).content.rstrip().endswith("-1")):
        raise InputError("it is damaged or cut short. Export or copy it again.")


def _with_plain_text(path: Path, scratch: Path) -> Path:
    """Return the file, or a copy without the byte-order mark and carriage returns on which Gmsh fails."""
    head = _head(path)
    if re.match(rb"\$MeshFormat\s+[\d.]+ 1 ", head) or (head.isascii() and b"\r" not in head):
        return path
    (scratch / path.name).write_text(read_text(path).content, encoding="utf-8")
    return scratch / path.name


def _finished_mesh(gmsh: Any, path: Path) -> Contents:
    version = re.match(rb"\s*(?:\$Comments.*?\$EndComments\s*)?\$(?:MeshFormat\s+(\d)|NOD)", _head(path), re.DOTALL)
    if path.suffix.lower() == ".msh" and not version:
        raise InputError("it is not in Gmsh's format; Fluent's .msh is another. Export it as Abaqus .inp, or as STEP.")
    # Before version 4 each element names its own group, but Gmsh would give it those of its whole entity.
    by_element = version is not None and int(version[1] or 1) < 4
    gmsh.option.setNumber("Mesh.SwitchElementTags", by_element)
    gmsh.open(str(path))
    if not by_element:
        return _contents(gmsh, physical_entities(gmsh), numbered=False)
    named = [(gmsh.model.getPhysicalName(d, tag) or str(tag), d, tag) for d, tag in gmsh.model.getEntities() if tag]
    return _contents(gmsh, named, numbered=False)


def _contents(gmsh: Any, named: list[tuple[str, int, int]], numbered: bool) -> Contents:
    dimension = max((own for own in range(4) if len(gmsh.model.mesh.getElementTypes(own))), default=0)
    if numbered and dimension < gmsh.model.getDimension():
        raise InputError("Gmsh cannot fill it with cells. Open it in Gmsh to find the fault, or change mesh.size.")
    body = cells_from_gmsh(gmsh, [("", dimension, tag) for _, tag in gmsh.model.getEntities(dimension)])
    edges = gmsh.model.getEntities(dimension - 1) if numbered and dimension > 0 else []
    faces = [(str(tag), own, tag) for own, tag in edges]
    grouped = {tag for _, own, tag in named if own == dimension}
    # Gmsh would not save such a part, so the script's author may or may not mean it to conduct.
    if numbered and grouped and (left := {tag for _, tag in gmsh.model.getEntities(dimension)} - grouped):
        kind = "Volume" if dimension == 3 else "Surface"
        raise InputError(f"{kind} {min(left)} is in no physical group. Add it to a Physical {kind}, or delete it.")
    return Contents(body.points, body.groups, cells_from_gmsh(gmsh, named).groups, cells_from_gmsh(gmsh, faces).groups)


def _mesh(gmsh: Any, options: Mesh, unit: float, fixed: bool, scripted: bool) -> None:
    """Mesh the current model. A `fixed` mesh ignores the cell size, so it is refined by halving its cells."""
    mesh, dimension = gmsh.model.mesh, gmsh.model.getDimension()
    fixed = fixed or any(gmsh.model.getType(*entity).startswith("Discrete") for entity in gmsh.model.getEntities())
    if fixed and options.refine < 1:
        raise InputError("the script lays out its own cells, so mesh.refine cannot be below 1. Change the script.")
    if options.size:
        gmsh.option.setNumber("Mesh.MeshSizeMax", options.size / unit)
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(gmsh.option.getNumber("Mesh.MeshSizeMin"), options.size / unit))
    if not fixed:
        gmsh.option.setNumber("Mesh.MeshSizeFactor", gmsh.option.getNumber("Mesh.MeshSizeFactor") / options.refine)
        mesh.clear()
        require_coarse_enough(gmsh, scripted)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)
    if not len(mesh.getElementTypes(dimension)):
        mesh.generate(dimension)
    mesh.setOrder(1)
    if fixed and len(elements := _elements(gmsh, dimension)):
        longest = mesh.getElementQualities(elements, "maxEdge").max() * unit
        finer = options.refine * max(longest / (_LONGEST_EDGE * (options.size or math.inf)), 1)
        halvings = math.ceil(math.log2(finer) - 1e-9)
        require_few_cells(len(elements) * 2.0 ** min(dimension * halvings, 100))
        for _ in range(halvings):
            mesh.refine()
    mesh.setOrder(min(options.order or 2, 2))
    _straighten_tangled(gmsh, dimension)


def _elements(gmsh: Any, dimension: int) -> Any:
    return np.concatenate([np.empty(0, np.uint64), *gmsh.model.mesh.getElements(dimension)[1]])


def _straighten_tangled(gmsh: Any, dimension: int) -> None:
    """Give straight edges back to the cells that curving onto a tight bend has turned inside out."""
    mesh = gmsh.model.mesh
    if dimension < 2:
        return
    done: set[int] = set()
    while len(elements := _elements(gmsh, dimension)):
        tangled = set(elements[mesh.getElementQualities(elements, "minSJ") <= 0].tolist()) - done
        if not tangled:
            return
        done |= tangled
        for element in tangled:
            number, nodes, *_ = mesh.getElement(element)
            places = np.array([mesh.getNode(node)[0] for node in nodes])
            for node, span in zip(nodes, spans(GMSH_TYPES[number], gmsh=True), strict=False):
                mesh.setNode(node, places[list(span)].mean(axis=0), [])
