"""Geometry files that are cut short, state their own unit, or would give too many cells."""

import re
import resource

import meshio
import numpy as np
import pytest
from support import run
from test_cad import drawn, pipe

from benchmarks.experiments import case, write_case
from inverse_fem import InputError
from inverse_fem.geometry.cells import gmsh_session
from inverse_fem.geometry.files import cell_count
from inverse_fem.geometry.importing import read_mesh

NODES = "*Node\n" + "".join(
    f"{4 * i + k + 1}, {10 * i}, {y}, {z}\n"
    for i in range(3)
    for k, (y, z) in enumerate([(0, 0), (5, 0), (5, 5), (0, 5)])
)
ELEMENTS = "*Element, type=DC3D8\n1, 1, 2, 3, 4, 5, 6, 7, 8\n2, 5, 6, 7, 8, 9, 10, 11, 12\n"
ASSEMBLY = (
    f"*Part, name=Bar\n{NODES}{ELEMENTS}*End Part\n*Assembly\n*Instance, name=A, part=Bar\n*End Instance\n"
    "*Instance, name=B, part=Bar\n20, 0, 0\n*End Instance\n*End Assembly\n"
)
BLOCK = """
Point(1) = {0, 0, 0, LC}; Point(2) = {0.04, 0, 0, LC}; Point(3) = {0.04, 0.04, 0, LC}; Point(4) = {0, 0.04, 0, LC};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1}; Extrude {0, 0, 0.04} { Surface{1}; }
"""


def read(path, mesh=None, **geometry):
    keys = {"geometry": {"kind": "mesh", "file": path} | geometry, "material": {"conductivity": 1}, "mesh": mesh or {}}
    return read_mesh(case(keys), with_regions=True)


def size_of(found):
    return np.ptp(found.cells.points[found.boundary.nodes.ravel()], axis=0)


@pytest.mark.parametrize(("deck", "length"), [(ASSEMBLY, 0.04), (NODES + ELEMENTS, 0.02)], ids=["assembly", "flat"])
def test_a_deck_cut_anywhere_is_refused_or_warned_of(tmp_path, deck, length):
    path, outcomes = tmp_path / "a.inp", []
    for end in range(len(deck), 0, -1):
        path.write_text(deck[:end])
        try:
            found = read(path, unit="mm")
        except InputError as error:
            outcomes.append(str(error))
            continue
        assert found.cells.warnings or size_of(found) == pytest.approx([length, 0.005, 0.005])
        assert end < len(deck) or not found.cells.warnings
    assert any("the deck is cut short" in text for text in outcomes)


@pytest.mark.parametrize("name", ["mesh/nodes.inp", "nodes.inp"])
def test_a_nested_include_is_found_from_the_job_s_folder_or_beside_its_file(tmp_path, name):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh/nodes.inp").write_text(NODES)
    (tmp_path / "mesh/all.inp").write_text(f"*Include, input={name}\n{ELEMENTS}")
    (tmp_path / "a.inp").write_text("*Include, input=mesh/all.inp\n")
    assert size_of(read(tmp_path / "a.inp", unit="mm")) == pytest.approx([0.02, 0.005, 0.005])


@pytest.mark.parametrize(("name", "factor", "unit"), [("MILLIMETRE", 1e-3, "mm"), ("ZOLL", 0.0254, "in")])
def test_a_step_unit_defined_by_conversion(tmp_path, name, factor, unit):
    path = tmp_path / "a.step"
    drawn(path, lambda occ: occ.addBox(0, 0, 0, 2, 1, 1))
    definition = (
        f"( CONVERSION_BASED_UNIT('{name}',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) );\n"
        f"#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({factor}),#9002);\n"
        "#9002 = ( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT($,.METRE.) );\n"
        "#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);"
    )
    path.write_text(re.sub(r"\( LENGTH_UNIT\(\)[^;]*;", definition, path.read_text()))
    assert size_of(read(path, {"order": 1}, unit=unit)) == pytest.approx(factor * np.array([2, 1, 1]))
    with pytest.raises(InputError, match="its own unit"):
        read(path, unit="m")


def test_the_faces_in_an_iges_file_are_sewn_into_a_solid(tmp_path):
    path = tmp_path / "a.iges"
    drawn(path, pipe)
    found = read(path, {"size": 0.005, "order": 1}, unit="mm")
    corners = found.cells.points[found.cells.of_dimension(3)[0].corners]
    volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6
    assert volume == pytest.approx(np.pi * (0.016**2 - 0.008**2) * 0.01, rel=0.02) and not found.cells.warnings
    with pytest.raises(InputError, match="its own unit"):
        read(path, unit="in")
    path.write_text(path.read_text()[:-810])
    with pytest.raises(InputError, match="cut short"):
        read(path)


@pytest.mark.slow
@pytest.mark.parametrize(("unit", "length"), [("2,2HMM", "10"), ("1,2HIN", "254")])
def test_iges_is_read_in_its_own_unit_by_a_process_that_has_read_no_cad_before(tmp_path, unit, length):
    path = tmp_path / "a.iges"
    drawn(path, lambda occ: occ.addBox(0, 0, 0, 10, 10, 10))
    path.write_text(path.read_text().replace("2,2HMM", unit))
    keys = {
        "geometry": {"kind": "mesh", "file": "a.iges"},
        "material": {"conductivity": 1},
        "surface": {"hot": {"where": "x <= 0", "temperature": 1}},
    }
    done = run("check", write_case(tmp_path / "case.toml", keys), cwd=tmp_path)
    assert done.returncode == 0 and re.search(rf"Body: .* to {length} mm", done.stdout), done.stdout + done.stderr


def test_faces_in_iges_that_do_not_close_are_no_solid(tmp_path):
    def open_box(occ):
        occ.remove([(3, occ.addBox(0, 0, 0, 10, 10, 10))])
        occ.remove([(2, 1)])

    drawn(tmp_path / "a.igs", open_box)
    with pytest.raises(InputError, match="the mesh is 2D"):
        read(tmp_path / "a.igs", {"size": 0.005})


def test_the_unit_of_a_universal_file(tmp_path):
    path = tmp_path / "a.unv"
    with gmsh_session() as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 0.8, 0.5, 0.5)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path))
    units = (
        "    -1\n   164\n         5mm (milli-newton)            2\n  1.0D+03  1.0D+03  1.0D+00\n  2.7315D+02\n    -1\n"
    )
    path.write_text(units + path.read_text())
    assert size_of(read(path)) == pytest.approx([8e-4, 5e-4, 5e-4])
    with pytest.raises(InputError, match="its own unit"):
        read(path, unit="cm")


def test_the_libraries_warnings_are_passed_on(tmp_path):
    (tmp_path / "a.geo").write_text(BLOCK.replace("LC", "0.04") + 'Physical Surface("hot") = {1, 99};')
    assert "99" in read(tmp_path / "a.geo").cells.warnings[0]
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]]) / 10
    meshio.write(tmp_path / "a.mesh", meshio.Mesh(points, [("tetra", [[0, 1, 2, 3]])]))
    (tmp_path / "a.mesh").write_text((tmp_path / "a.mesh").read_text().replace("End", "Ridges\n0\nEnd"))
    assert "Ridges" in read(tmp_path / "a.mesh").cells.warnings[0]


@pytest.mark.parametrize(("size", "mesh"), [("0.01", {"size": 2e-5}), ("2e-5", {}), ("0.01", {"refine": 500})])
def test_too_fine_a_script_in_gmsh_s_own_kernel_is_refused(tmp_path, size, mesh):
    (tmp_path / "a.geo").write_text(BLOCK.replace("LC", size))
    with pytest.raises(InputError, match=r"about 3\.8e\+10 cells, over the limit of 50,000,000"):
        read(tmp_path / "a.geo", mesh)


def test_a_mesh_that_cannot_fit_in_the_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(cell_count, "available_bytes", lambda: 2 * 10**9)
    (tmp_path / "a.geo").write_text(BLOCK.replace("LC", "3e-4"))
    with pytest.raises(InputError, match="limit of memory here is 2 GB"):
        read(tmp_path / "a.geo")


@pytest.mark.parametrize(
    ("geometry", "surface", "size", "message"),
    [
        ({"kind": "tube", "inner_radius": 0.008, "outer_radius": 0.016}, "inner", 3.6e-6, "cells, "),
        ({"kind": "wall", "thickness": 0.01}, "front", 1e-10, "1.0e+08 cells, over the limit of 50,000,000"),
        ({"kind": "wall", "thickness": 0.01}, "front", 1e-9, "the limit of memory here is 1.1 GB"),
    ],
)
def test_too_fine_a_built_in_body_is_refused_under_a_cap_on_memory(tmp_path, geometry, surface, size, message):
    keys = {
        "geometry": geometry,
        "material": {"conductivity": 1},
        "surface": {surface: {"temperature": {"expr": "x"}}},
        "mesh": {"size": size},
    }
    path = write_case(tmp_path / "case.toml", keys)
    done = run("check", path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)))
    assert done.returncode == 2 and message in done.stderr and "Raise mesh.size" in done.stderr
