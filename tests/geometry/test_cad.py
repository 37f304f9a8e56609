"""STEP and BREP, and surfaces picked by their faces' numbers or by a formula."""

import re

import numpy as np
import pytest
from support import experiment, run
from test_meshes import HOT, SLAB, SQUARES, saved

from benchmarks.experiments import case
from inverse_fem import InputError, simulate
from inverse_fem.geometry.cells import gmsh_session
from inverse_fem.geometry.files import with_gmsh
from inverse_fem.geometry.measuring import measure
from inverse_fem.workflow.checking import inspect
from inverse_fem.workflow.surveying import numbered_faces

PIPE = {
    "geometry": {"kind": "mesh"},
    "material": {"conductivity": 1},
    "surface": {"bore": {"where": "r <= 0.008", "temperature": 100}, "wall": {"where": "r >= 0.016", "temperature": 0}},
    "measurements": {"sensors": [{"name": "TC", "r": 0.012, "phi": 30, "z": 0.004}]},
}


def drawn(path, draw):
    with gmsh_session() as gmsh:
        draw(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return {"geometry.file": str(path)}


def pipe(occ, scale=1):
    outer, inner = ([(3, occ.addCylinder(0, 0, 0, 0, 0, 10 * scale, radius * scale))] for radius in (16, 8))
    occ.cut(outer, inner)


@pytest.mark.parametrize(("name", "scale", "unit"), [("a.step", 1, None), ("a.stp", 1e-3, None), ("a.brep", 1, "mm")])
def test_a_pipe_in_its_file_s_own_unit(tmp_path, name, scale, unit):
    changes = drawn(tmp_path / name, lambda occ: pipe(occ, scale)) | {"geometry.unit": unit, "mesh.size": 0.005}
    if scale != 1:
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(".MILLI.,.METRE.", "$,.METRE."))
    result = simulate(case(PIPE, changes))
    assert result.temperatures["TC"][0] == pytest.approx(100 * np.log(16 / 12) / np.log(2), abs=0.2)
    assert result.summary["surfaces"]["bore"]["area"] == pytest.approx(2 * np.pi * 0.008 * 0.01, rel=1e-3)


def test_solids_that_touch_are_regions_of_one_body(tmp_path):
    changes = drawn(
        tmp_path / "a.step", lambda occ: [occ.addBox(x, 0, 0, dx, 6, 3) for x, dx in ((0, 10), (10, 20))]
    ) | {
        "geometry.model": None,
        "material": {"1": {"conductivity": 2}, "2": {"conductivity": 8}},
        "surface.hot.where": "x <= 0",
        "surface.cold.where": "x >= 0.03",
        "measurements.sensors": [{"name": "TC", "x": 0, "y": 0.004, "z": 0.001}],
    }
    assert simulate(case(SLAB, changes)).temperatures["TC"][0] == pytest.approx(HOT)


@pytest.mark.parametrize("name", ["body.geo", "body.msh", "body.inp", "body.vtk"])
def test_any_mesh_is_picked_by_the_numbers_that_check_lists(tmp_path, name):
    changes = saved(tmp_path, SQUARES, name) | {"material": {"conductivity": 5}}
    listed = "\n".join(numbered_faces(case(SLAB, changes))[0])
    for surface, x in (("hot", 0), ("cold", 30)):
        line = re.search(rf"Face (\d+): area 10 mm2 per mm, x {x} mm, y 0 to 10 mm", listed)
        changes[f"surface.{surface}.faces"] = [int(line[1])]
    assert simulate(case(SLAB, changes)).temperatures["TC"][0] == pytest.approx(20 + 1000 * 0.03 / 5)


def test_a_formula_leaves_out_the_plane_of_symmetry(tmp_path):
    changes = {"material": {"conductivity": 5}, "geometry.symmetry": "half", "surface.hot": None}
    domain = experiment(SLAB, saved(tmp_path, SQUARES) | changes | {"surface.cold.where": "x > 0.01"}).domain
    assert measure(domain, domain.boundaries["cold"], True).area == pytest.approx(2 * (0.02 + 0.01))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surface.hot.where": "x >= 30"}, "picks none.*in metres.*x 0 to 0.03"),
        ({"surface.hot.where": "x - 0.01"}, "true or false"),
        ({"surface.hot.where": "z > 0"}, "'z' is no coordinate"),
        ({"surface.hot.where": "x >= 0"}, "'hot' and 'cold' overlap"),
        ({"surface.hot.faces": [99]}, "no face 99"),
        ({"surface.hot.faces": [1], "surface.hot.on": ["a"]}, "Keep one way"),
        ({"geometry": {"kind": "wall", "thickness": 0.01}}, 'are for kind = "mesh"'),
    ],
)
def test_a_faulty_pick(tmp_path, changes, message):
    sound = saved(tmp_path, SQUARES) | {"material": {"conductivity": 5}, "surface.cold.where": "x >= 0.03"}
    with pytest.raises(InputError, match=message):
        experiment(SLAB, sound | changes)


def test_faulty_cad(tmp_path):
    with pytest.raises(InputError, match="states its own unit, which is not m"):
        experiment(PIPE, drawn(tmp_path / "a.step", pipe) | {"geometry.unit": "m"})
    with pytest.raises(InputError, match="over the limit"):
        experiment(PIPE, drawn(tmp_path / "a.step", pipe) | {"mesh.size": 1e-6})
    with pytest.raises(InputError, match="solids overlap"):
        experiment(PIPE, drawn(tmp_path / "a.step", lambda occ: [occ.addBox(x, 0, 0, 2, 1, 1) for x in (0, 1)]))


def test_a_damaged_brep_neither_hangs_nor_crashes(tmp_path, monkeypatch):
    monkeypatch.setattr(with_gmsh, "_TRIAL_SECONDS", 1.0)
    changes = drawn(tmp_path / "a.brep", pipe) | {"geometry.unit": "mm"}
    text = (tmp_path / "a.brep").read_text()
    (tmp_path / "a.brep").write_text(text[: len(text) * 3 // 4])
    with pytest.raises(InputError, match=r"damaged|cannot read"):
        experiment(PIPE, changes)


def test_check_draws_the_faces_of_a_case_that_names_none_yet(tmp_path):
    drawn(tmp_path / "a.step", pipe)
    text = (
        'format = 1\n[geometry]\nkind = "mesh"\nfile = "a.step"\n[material]\nconductivity = 1\n[mesh]\nsize = 0.008\n'
    )
    (tmp_path / "case.toml").write_text(text + "[surface.bore]\ntemperature = 1\n")
    done = run("check", "case.toml", cwd=tmp_path, ranks=2)
    assert done.returncode == 2 and "no surface 'bore'" in done.stderr
    areas = sorted(map(float, re.findall(r"Face \d: area ([\d.]+) mm2", done.stdout)))
    assert areas == pytest.approx(np.pi * np.array([160, 192, 192, 320]), rel=1e-3)
    assert (tmp_path / "check.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("geometry", "name", "wanted"),
    [
        ({"kind": "rod", "radius": 0.01, "length": 0.05}, "side", "area 3141.6 mm2, r 10 mm, z 0 to 50 mm"),
        ({"kind": "rod", "radius": 0.01}, "side", "area 62.832 mm2 per mm, r 10 mm"),
        ({"kind": "wall", "thickness": 0.01}, "back", "; x 10 mm"),
        ({"kind": "plate", "length": 0.03, "width": 0.02, "thickness": 0.001}, "faces", "area 1200 mm2, x 0 to 30"),
        (
            {"kind": "plate", "length": 0.03, "width": 0.02, "thickness": 0.001},
            "top",
            "area 30 mm2, x 0 to 30 mm, y 20",
        ),
    ],
)
def test_check_gives_each_surface_s_area_and_extent(geometry, name, wanted):
    keys = {"geometry": geometry, "material": {"conductivity": 1}, "surface": {name: {"h": 5, "fluid_temperature": 0}}}
    assert wanted in next(line for line in inspect(case(keys))[0] if line.startswith(f"Surface {name}"))
