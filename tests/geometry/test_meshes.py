"""The user's own geometry and meshes."""

import meshio
import numpy as np
import pytest
from support import ROOT, experiment

from benchmarks.experiments import case, changed, estimate, recorded, relative_error
from inverse_fem import InputError, simulate
from inverse_fem.geometry.cells import gmsh_session
from inverse_fem.geometry.locating import Locator

SQUARES = """
Point(1) = {0, 0, 0}; Point(2) = {10, 0, 0}; Point(3) = {30, 0, 0};
Point(4) = {30, 10, 0}; Point(5) = {10, 10, 0}; Point(6) = {0, 10, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1}; Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Mesh.MeshSizeMax = 2.5;
"""
GROUPS = """
Physical Surface("a") = {1}; Physical Surface("b") = {2};
Physical Curve("hot") = {6}; Physical Curve("cold") = {3}; Physical Curve("joint") = {7};
"""
OVERLAPPING = 'Physical Surface("all") = {1, 2}; Physical Curve("ends") = {3, 6};'
UNJOINED = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 10, 10}; Rectangle(2) = {10, 2, 0, 20, 5};'
SLAB = {
    "geometry": {"kind": "mesh", "unit": "mm", "model": "plane"},
    "material": {"a": {"conductivity": [2, 50]}, "b": {"conductivity": 8}},
    "surface": {"hot": {"flux": 1000}, "cold": {"temperature": 20}},
    "measurements": {"sensors": [{"name": "TC", "x": 0, "y": 0.004}]},
}
HOT = 20 + 1000 * (0.01 / 2 + 0.02 / 8)


def saved(folder, text, name="body.geo", dimension=2, order=1, **options):
    (folder / "body.geo").write_text(text)
    if not name.endswith(".geo"):
        with gmsh_session() as gmsh:
            gmsh.open(str(folder / "body.geo"))
            gmsh.model.mesh.generate(dimension)
            gmsh.model.mesh.setOrder(order)
            for key, value in options.items():
                gmsh.option.setNumber(f"Mesh.{key}", value)
            gmsh.write(str(folder / name))
    return {"geometry.file": str(folder / name)}


@pytest.mark.parametrize(
    ("extra", "name", "options"),
    [
        ("", "body.geo", {}),
        ("Delete Physicals;" + GROUPS.replace("\n", ""), "body.geo", {}),
        ("", "body.msh", {"MshFileVersion": 2.2}),
        ("", "body.msh", {"MshFileVersion": 4.1, "Binary": 1, "order": 2}),
        ("Recombine Surface{1};", "body.msh", {}),
        ("Recombine Surface{1, 2}; Mesh.SubdivisionAlgorithm = 1;", "body.geo", {}),
        ("Recombine Surface{1};", "body.msh", {"order": 2, "SecondOrderIncomplete": 1}),
        ("", "body.inp", {}),
        ("Recombine Surface{1};", "body.inp", {"order": 2, "SaveGroupsOfNodes": 1}),
        ("", "body.unv", {}),
        (OVERLAPPING, "body.geo", {}),
        (OVERLAPPING, "body.msh", {"MshFileVersion": 2.2, "Binary": 1}),
        (OVERLAPPING, "body.inp", {}),
    ],
)
def test_formats_regions_and_orthotropy(tmp_path, extra, name, options):
    result = simulate(case(SLAB, saved(tmp_path, SQUARES + GROUPS + extra, name, **options)))
    assert result.temperatures["TC"][0] == pytest.approx(HOT)


def test_a_mesh_with_numbered_groups_through_meshio(tmp_path):
    mesh = meshio.read(saved(tmp_path, SQUARES + GROUPS, "body.msh", MshFileVersion=2.2)["geometry.file"], "gmsh")
    meshio.Mesh(mesh.points / 25.4, mesh.cells, cell_data={"id": mesh.cell_data["gmsh:physical"]}).write(
        tmp_path / "body.vtu"
    )
    keys = SLAB | {
        "geometry": {"kind": "mesh", "file": tmp_path / "body.vtu", "unit": "in", "model": "plane"},
        "material": {"1": SLAB["material"]["a"], "2": SLAB["material"]["b"]},
        "surface": {"3": SLAB["surface"]["hot"], "4": SLAB["surface"]["cold"]},
    }
    assert simulate(case(keys)).temperatures["TC"][0] == pytest.approx(HOT)


def test_an_axisymmetric_mesh(tmp_path):
    changes = {
        "geometry.model": "axisymmetric",
        "material": {"conductivity": 5, "source": 1e6},
        "surface.hot": None,
        "measurements.sensors": [{"name": "TC", "r": 0, "z": 0.004}],
    }
    result = simulate(case(SLAB, saved(tmp_path, SQUARES + GROUPS) | changes))
    assert result.temperatures["TC"][0] == pytest.approx(20 + 1e6 * 0.03**2 / (4 * 5))


@pytest.mark.parametrize(
    "cells", ["", "Transfinite Curve{:} = 4; Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{1};"]
)
def test_tetrahedra_and_hexahedra(tmp_path, cells):
    text = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 10, 10, 10}; Physical Volume("a") = {1};'
    text += 'Physical Surface("hot") = {5}; Physical Surface("cold") = {6};' + cells + "\n"
    changes = {
        "geometry.model": "3d",
        "material": {"conductivity": [1, 2, 4]},
        "measurements.sensors": [{"name": "TC", "x": 0.003, "y": 0.01, "z": 0.001}],
    }
    result = simulate(case(SLAB, saved(tmp_path, text, "body.msh", 3) | changes))
    assert result.temperatures["TC"][0] == pytest.approx(20 + 1000 * 0.009 / 4)


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (SQUARES, {}, "no region 'a'"),
        (SQUARES, {"material": {"conductivity": 1}}, "no surface 'hot'.*`faces`"),
        (SQUARES + GROUPS + OVERLAPPING, {"material.all.conductivity": 1}, "'a' and 'all' overlap"),
        (SQUARES + GROUPS + OVERLAPPING, {"surface.ends.flux": 1}, "and 'ends' overlap"),
        (SQUARES + GROUPS + 'Include "absent.geo";', {}, "absent.geo, which is not there"),
        (SQUARES + GROUPS + 'Include "body.geo";', {}, "includes itself"),
        (SQUARES + GROUPS + "Transfinite Surface{1};", {"mesh.refine": 0.5}, "cannot be below 1"),
        (SQUARES + GROUPS + "Transfinite Surface{1};", {"mesh.refine": 1e5}, "over the limit"),
        (UNJOINED, {"material": {"conductivity": 1}}, "2 pieces.*Coherence"),
        (SQUARES + 'Physical Surface("a") = {1};', {}, "in no physical group"),
        (SQUARES + "Line(", {}, "Gmsh cannot read it"),
        (SQUARES + GROUPS, {"geometry.unit": None}, "30 m across"),
        (SQUARES + GROUPS, {"geometry.model": None}, "Set geometry.model"),
        (SQUARES + GROUPS, {"surface.joint.flux": 1}, "lies inside the body"),
        (SQUARES + GROUPS, {"material.b": None}, "the region 'b' has none"),
    ],
)
def test_faulty_meshes(tmp_path, text, changes, message):
    with pytest.raises(InputError, match=message):
        simulate(case(SLAB, saved(tmp_path, text) | changes))


@pytest.mark.parametrize("scale", [1e-4, 1.0])
def test_points_are_located_in_curved_cells_at_any_scale(scale):
    keys = {
        "geometry": {"kind": "tube", "inner_radius": scale, "outer_radius": 2 * scale},
        "material": {"conductivity": 1},
    }
    locator = Locator(experiment(keys, {"surface.inner.temperature": {"expr": "phi"}}).domain)
    random = np.random.default_rng(0)
    radii, angles = np.r_[random.uniform(0.5, 2.5, 2000), [1] * 200, [2] * 200], random.uniform(0, 7, 2400)
    found = locator.locate(scale * radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])).owner >= 0
    assert found[(radii >= 1) & (radii <= 2)].all() and not found[(radii < 0.99) | (radii > 2.01)].any()


@pytest.mark.slow
def test_the_plate_fin_with_two_rows_of_tubes(tmp_path):
    keys = {
        "geometry": {
            "kind": "mesh",
            "file": ROOT / "meshes/plate_fin.geo",
            "unit": "mm",
            "model": "thin",
            "thickness": 0.0002,
        },
        "material": {"conductivity": 15, "density": 7900, "specific_heat": 480},
        "time": {"initial_temperature": 60},
        "surface": {
            "tubes": {"on": ["first_row", "second_row"], "temperature": 60},
            "faces": {"h": {"unknown": ["x", "y"]}, "fluid_temperature": 20},
        },
        "camera": {"pixel_size": 0.001, "frame_rate": 3},
        "mesh": {"size": 0.001},
    }
    truth = {"surface.faces.h": {"expr": "35 + 50*exp(-x/0.012)"}}
    result = estimate(recorded(tmp_path, keys, truth, 0.05, end=5, interval=1 / 3))
    x = np.linspace(0.001, 0.043, 30)
    assert result.converged
    assert (
        relative_error(result.sample(x=x, y=np.where(x < 0.02, 0.003, 0.0125))["faces.h"], 35 + 50 * np.exp(-x / 0.012))
        < 0.03
    )


@pytest.mark.slow
def test_the_finned_tube_in_3d(tmp_path):
    places = [(0.0105, 0.0045), (0.014, 0.001), (0.018, 0.001)]
    sensors = [{"name": f"{r} {phi}", "r": r, "phi": phi, "z": z} for r, z in places for phi in range(0, 181, 30)]
    keys = {
        "geometry": {"kind": "mesh", "file": ROOT / "meshes/finned_tube_3d.geo", "unit": "mm", "symmetry": "half"},
        "material": {"tube": {"conductivity": 1}, "fin": {"conductivity": 4}},
        "surface": {"inner": {"temperature": 70}, "outer": {"h": {"unknown": ["r", "phi"]}, "fluid_temperature": 20}},
        "measurements": {"sensors": sensors, "noise": 0.05},
    }
    truth = {"surface.outer.h": {"expr": "(60 + 20*cos(radians(phi))) * r/0.015"}}
    result = estimate(recorded(tmp_path, changed(keys), truth, 0.05, refine=1.3), output=tmp_path / "out")
    r, phi = np.meshgrid([0.012, 0.015, 0.018], np.arange(10, 180, 20))
    assert result.summary["surfaces"]["outer"]["area"] == pytest.approx(
        np.pi * (2 * 11 * 4.5 + 400 - 121) * 1e-6, rel=1e-4
    )
    assert (
        relative_error(result.sample(r=r, phi=phi)["outer.h"], (60 + 20 * np.cos(np.radians(phi))) * r / 0.015) < 0.04
    )
