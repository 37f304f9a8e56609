"""A case's operators against closed forms and Taylor's rate, and a DOLFINx mesh in and Functions out."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import PLATE, ROD, launcher, rectangle

import inverse_fem
from benchmarks.experiments import case, changed
from inverse_fem import InputError, Problem
from inverse_fem.runtime.stack import MPI, dolfinx


def wall(geometry=None, changes=None):
    """With k = 1, the middle is at 100 - 80 x 0.01 / (0.02 + 1/h), which is 80 °C for h = 50."""
    keys = {
        "geometry": geometry or rectangle(model="plane"),
        "material": {"conductivity": 1},
        "surface": {"hot": {"temperature": 100}, "cooled": {"h": {"unknown": []}, "fluid_temperature": 20}},
        "measurements": {"file": {"A": [80.0]}, "sensors": [{"name": "A", "x": 0.01, "y": 0.004}], "noise": 0.1},
    }
    return case(keys, changes)


def patterned_film():
    random = np.random.default_rng(0)
    frames = 50 - np.arange(12)[:, None, None] + random.normal(0, 0.3, (20, 30)) + random.normal(0, 0.1, (12, 20, 30))
    frames[3, 5:9] = np.nan
    return case(PLATE, {"camera.file": frames, "surface.faces.h.guess": 50})


def lagging_rod():
    log = {"time": np.arange(8.0), "skin": [400, 390, 370, np.nan, 340, 330, 321, 313]}
    sensors = [{"name": "skin", "r": {"value": 0.009, "std": 1e-4}, "time_constant": {"unknown": [], "guess": 0.5}}]
    return case(ROD, {"measurements.file": log, "measurements.sensors": sensors})


def metered_wall():
    changes = {"surface.cooled.h.unknown": ["y"], "surface.cooled.heat_rate": {"value": 20, "std": 0.5}}
    return wall(changes=changes | {"material.conductivity": {"value": 1, "std": "5 %"}})


def check_operators(make):
    problem, random = Problem(make()), np.random.default_rng(0)
    x = problem.start + 0.01 * random.standard_normal(len(problem.start))
    jacobian, v = problem.jacobian(x), 0.003 * random.standard_normal(len(x))
    w = random.standard_normal(jacobian.shape[0])
    change, gradient = jacobian @ v, problem.gradient(x)
    assert w @ change == pytest.approx(jacobian.T @ w @ v, rel=1e-5)
    assert v @ (problem.hessian(x) @ v) == pytest.approx(change @ change, rel=1e-5)
    errors = [np.linalg.norm(problem.residual(x + s * v) - problem.residual(x) - s * change) for s in (1, 0.5)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)
    assert (problem.objective(x + v) - problem.objective(x - v)) / 2 == pytest.approx(gradient @ v, rel=1e-3)
    assert problem.objective(x) == pytest.approx(problem._state(x).value + np.sum(x[problem._inputs] ** 2) / 2)
    return problem.objective(problem.start), np.linalg.norm(problem.gradient(problem.start))


@pytest.mark.parametrize("make", [patterned_film, lagging_rod, metered_wall])
def test_the_operators_are_the_derivatives_and_their_transposes(make):
    assert min(check_operators(make)) > 0


def test_the_residual_and_the_temperatures_are_the_closed_form():
    problem = Problem(wall())
    x = problem.vector({"cooled.h": 25})
    assert problem.values(x) == pytest.approx({"cooled.h": 25})
    assert problem.residual(x) == pytest.approx([(100 - 0.8 / 0.06 - 80) / 0.1])
    T = problem.temperature(x)
    assert T.x.array == pytest.approx(100 - 80 / 0.06 * T.function_space.tabulate_dof_coordinates()[:, 0])
    for wrong in (
        lambda: problem.residual([1, 2]),
        lambda: problem.vector({"h": 1}),
        lambda: problem.vector({"cooled.h": -1}),
    ):
        with pytest.raises(InputError, match=r"finite numbers|no unknown|bounds"):
            wrong()


def check_a_mesh_of_two_regions(output):
    """The far half conducts twice as well, so the resistance is 0.015 + 1/h, and h = 40 for a middle at 80 °C."""
    plain = rectangle(8, model="plane")
    count = plain.mesh.topology.index_map(2)
    cells = np.arange(count.size_local + count.num_ghosts, dtype=np.int32)
    far = dolfinx.mesh.compute_midpoints(plain.mesh, 2, cells)[:, 0] > 0.01
    regions = {"cell_tags": dolfinx.mesh.meshtags(plain.mesh, 2, cells, 7 + far.astype(np.int32))}
    geometry = inverse_fem.DolfinxMesh(**dict(plain) | regions | {"regions": {"near": 7, "far": 8}})
    stated = wall(geometry, {"material": {"near": {"conductivity": 1}, "far": {"conductivity": 2}}})
    result = inverse_fem.estimate(stated, output)
    h, space = result.estimates["cooled.h"], dolfinx.fem.functionspace(plain.mesh, ("Lagrange", 1))
    assert h.value == pytest.approx(40, rel=1e-3) and result.summary["verdict"] == "good"
    assert result.summary["surfaces"]["cooled"]["heat_rate"] == pytest.approx(20, rel=1e-3)
    assert h.to_function(space).x.array == pytest.approx(40, rel=1e-3)
    problem = Problem(stated)
    assert abs(problem.residual(problem.vector(result))[0]) < 0.1


def test_a_mesh_of_two_regions_and_its_files(tmp_path):
    check_a_mesh_of_two_regions(tmp_path)
    assert inverse_fem.load_result(tmp_path).summary["case"]["geometry"]["mesh"] == "Mesh"


def test_two_ranks_agree(tmp_path):
    script = (
        f"import sys; sys.path[:0] = {[str(Path(__file__).parents[n]) for n in range(3)]}; import test_problem as t\n"
        f"t.check_a_mesh_of_two_regions({str(tmp_path)!r})\n"
        "found = [t.check_operators(make) for make in (t.patterned_film, t.metered_wall)]\n"
        "if t.MPI.COMM_WORLD.rank == 1: print(*t.np.ravel(found))"
    )
    done = subprocess.run([*launcher(2), sys.executable, "-c", script], capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    alone = np.ravel([check_operators(make) for make in (patterned_film, metered_wall)])
    assert list(map(float, done.stdout.split())) == pytest.approx(alone, rel=1e-5)


def test_a_field_as_a_function_and_a_mesh_in_one_dimension():
    mesh = dolfinx.mesh.create_interval(MPI.COMM_WORLD, 10, [0, 0.01])
    skin = dolfinx.mesh.locate_entities_boundary(mesh, 0, lambda x: x[0] > 0.005)
    tags = dolfinx.mesh.meshtags(mesh, 0, skin, 1)
    rod = inverse_fem.DolfinxMesh(mesh=mesh, facet_tags=tags, surfaces={"side": 1}, model="axisymmetric")
    truth = {"surface.side.h": {"expr": "500 + 50*t"}, "time.end": 10, "time.interval": 0.5, "time.step": 0.05}
    made = inverse_fem.simulate(case(ROD, truth), noise=0.2, seed=0)
    log = {"time": made.times} | made.temperatures
    h = inverse_fem.estimate(case(changed(ROD, {"geometry": rod, "measurements.file": log}))).estimates["side.h"]
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 2))
    assert h.to_function(space, t=5).x.array == pytest.approx(750, rel=0.02)
    assert h.to_function(space, h.high, t=5).x.array == pytest.approx(h.high[10])
    with pytest.raises(InputError, match="varies with t"):
        h.to_function(space)


@pytest.mark.parametrize(
    ("geometry", "changes", "message"),
    [
        ({}, {}, "geometry.model"),
        ({"model": "3d"}, {}, "geometry.model"),
        ({"model": "plane", "surfaces": {"hot": 1, "cooled": 3}}, {}, "nothing is tagged 3"),
        ({"model": "plane", "facet_tags": None}, {}, "facet_tags must be this mesh's own"),
        ({"model": "plane", "mesh": "body.msh"}, {}, "must be a dolfinx"),
        ({"model": "plane"}, {"mesh.refine": 2}, "cannot be resized"),
        ({"model": "plane"}, {"surface.hot.where": "x < 0.001"}, "Tag the facets"),
        ({"model": "plane"}, {"surface.cold": {"flux": 1}}, "no surface 'cold'"),
        ({"model": "plane"}, {"contact.gap": {"between": ["a", "b"], "h": 1}}, "cannot be cut open"),
    ],
)
def test_a_mesh_that_does_not_suit_gets_a_message(geometry, changes, message):
    with pytest.raises(InputError, match=message):
        Problem(wall(rectangle(**geometry), changes))


def test_another_mesh_s_tags_are_refused():
    with pytest.raises(InputError, match="this mesh's own"):
        rectangle(model="plane", facet_tags=rectangle(8).facet_tags)


def test_a_function_is_refused_as_a_known_value_and_a_constant_is_read():
    mesh = rectangle(model="plane").mesh
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    for field in (function, 2 * function + 1):
        with pytest.raises(InputError, match=r"conductivity: .* is not a number"):
            inverse_fem.Material(conductivity=field)
    assert inverse_fem.Material(conductivity=dolfinx.fem.Constant(mesh, 3.0)).conductivity == 3
