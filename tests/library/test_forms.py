"""Plain DOLFINx solves the UFL forms, and every faster way to the same numbers is held to that."""

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from support import PLATE, STEEL, rectangle

import inverse_fem
from benchmarks.experiments import case, changed
from inverse_fem.heat.jacobian.jacobian import HeatJacobian
from inverse_fem.heat.plan import JacobianMethod
from inverse_fem.runtime.stack import dolfinx, ufl

TIMES, NOISE = np.arange(4.0), 0.5
STEPWISE = {"solver.petsc": {"ksp_type": "preonly"}}
WALL = {"kind": "wall", "thickness": 0.02}


def leak(T, v, measures, rate):
    return rate * (T - 20) ** 2 * v * measures["body"] + T.dx(0) * v * measures["cooled"]


def keys_of(geometry, changes=None):
    """A body that is held hot at x = 0 and cooled at 20 mm, where its sensor lies on a node."""
    hot, cooled = ("back", "front") if geometry is WALL else ("hot", "cooled")
    place = (
        {"x": 0.0}
        if geometry is WALL
        else {"r": 0.02, "z": 0}
        if geometry.model == "axisymmetric"
        else {"x": 0.02, "y": 0}
    )
    cooling = {"fluid_temperature": 20, "emissivity": 0.8, "surroundings_temperature": {"expr": "20 + 5*t"}}
    keys = {
        "geometry": geometry,
        "material": STEEL | {"source": 1e5},
        "time": {"initial_temperature": 600, "step": 1, "scheme": "implicit_euler"},
        "surface": {
            hot: {"temperature": {"expr": "600 + t"}},
            cooled: {"h": {"unknown": ["t"], "guess": 900}} | cooling,
        },
        "measurements": {
            "file": {"time": TIMES, "A": 0 * TIMES + 500},
            "sensors": [{"name": "A"} | place],
            "noise": NOISE,
        },
    }
    return changed(keys, changes), f"{cooled}.h"


def vector(form):
    return dolfinx.fem.assemble_vector(dolfinx.fem.form(form)).array.copy()


def matrix(form):
    return dolfinx.fem.assemble_matrix(dolfinx.fem.form(form)).to_scipy().copy()


def solved(operator, load, bcs):
    free, result = np.setdiff1d(np.arange(len(load)), bcs[0].dof_indices()[0]), np.zeros(len(load))
    result[free] = spsolve(operator[free][:, free].tocsc(), load[free])
    return result


def newton(forms, x, time, residual, target=0.0):
    T, jacobian = forms.temperature.x.array, ufl.derivative(residual, forms.temperature)
    for _ in range(40):
        forms.update(x, time)
        forms.bcs[0].set(T)
        T -= (correction := solved(matrix(jacobian), vector(residual) - target, forms.bcs))
        if np.abs(correction).max() < 1e-8:
            return forms.update(x, time)
    raise AssertionError("Newton's method did not converge")


def implicit_steps(problem, x):
    """Yields each instant's number once the forms stand at its solution."""
    forms = problem.forms
    forms.temperature.x.array[:] = 600
    for instant in range(1, len(TIMES)):
        forms.previous.x.array[:] = forms.temperature.x.array
        newton(forms, x, TIMES[instant], forms.direct)
        yield instant


def sensor_node(problem, geometry):
    points = problem.forms.temperature.function_space.tabulate_dof_coordinates()
    return np.argmin(np.linalg.norm(points - [0 if geometry is WALL else 0.02, 0, 0], axis=1))


def reference_derivatives(problem, x, name, node, weights):
    """The Jacobian by the sensitivity form, and its product with `weights` by the adjoint form."""
    forms, changes, rows, stored = problem.forms, 0.0, [np.zeros(len(x))], []
    slopes = (problem.values(x + 1e-6)[name] - problem.values(x - 1e-6)[name]) / 2e-6
    for instant in implicit_steps(problem, x):
        by_previous, by_h = (
            matrix(ufl.derivative(forms.direct, own)) for own in (forms.previous, forms.coefficients[name])
        )
        loads = np.outer(by_h.sum(axis=1), slopes * (np.arange(len(x)) == instant))
        carried = by_previous @ (changes + 0 * loads)
        changes = np.column_stack([solved(matrix(forms.sensitivity), -load, forms.bcs) for load in (loads + carried).T])
        rows.append(changes[node] / NOISE)
        stored.append((instant, matrix(forms.adjoint), by_previous, loads))
    gradient, force = np.zeros(len(x)), np.zeros(len(changes))
    for instant, adjoint, by_previous, loads in reversed(stored):
        force[node] += weights[instant] / NOISE
        multiplier = solved(adjoint, force, forms.bcs)
        gradient, force = gradient - multiplier @ loads, -by_previous.T @ multiplier
    return np.array(rows), gradient


BODIES = {
    "wall": lambda: (WALL, {}),
    "plane": lambda: (rectangle(model="plane"), {}),
    "axisymmetric, linear": lambda: (rectangle(model="axisymmetric"), {"mesh.order": 1}),
    "thin": lambda: (rectangle(model="thin", thickness=0.001), {"surface.front": {"h": 50, "fluid_temperature": 0}}),
    "a term": lambda: (rectangle(model="plane"), {"term.leak": {"form": leak, "coefficients": {"rate": 3}}}),
}


@pytest.mark.parametrize("solver", [{}, STEPWISE], ids=["compiled", "stepwise"])
@pytest.mark.parametrize("body", BODIES)
def test_temperatures_sensitivities_and_adjoints(body, solver):
    geometry, changes = BODIES[body]()
    keys, name = keys_of(geometry, changes | solver)
    problem, weights = inverse_fem.Problem(case(keys)), np.array([0.3, -1.0, 2.0, 0.7])
    assert bool(problem._misfit.model.layout) == (not solver and body != "a term")
    x = problem.start + np.array([0.1, -0.3, 0.4, 0.2])
    for instant in implicit_steps(problem, x):
        assert problem.temperature(x, instant).x.array == pytest.approx(problem.forms.temperature.x.array, abs=1e-6)
    rows, gradient = reference_derivatives(problem, x, name, sensor_node(problem, geometry), weights)
    assert problem.jacobian(x) @ np.eye(len(x)) == pytest.approx(rows, abs=1e-6 * np.abs(rows).max())
    assert problem.jacobian(x).T @ weights == pytest.approx(gradient, abs=1e-6 * np.abs(gradient).max())


@pytest.mark.parametrize(("cells", "tolerance"), [(4, 1e-6), (12, 0.01)], ids=["every node", "a reduced basis"])
def test_the_jacobian_of_all_knots_at_once(cells, tolerance):
    geometry = rectangle(cells, model="plane")
    keys, name = keys_of(geometry)
    problem = inverse_fem.Problem(case(keys))
    rows, _ = reference_derivatives(problem, problem.start, name, sensor_node(problem, geometry), TIMES)
    found = HeatJacobian(problem._state(problem.start), JacobianMethod.REDUCED)
    assert (found.reduced.basis.shape[1] < len(found.reduced.basis) / 2) == (cells > 4)
    assert found.sensors[:, 0] / NOISE == pytest.approx(rows, abs=tolerance * np.abs(rows).max())


@pytest.mark.parametrize("solver", [{}, STEPWISE], ids=["compiled", "stepwise"])
@pytest.mark.parametrize("scheme", ["sdirk2", "crank_nicolson"])
def test_other_schemes_with_properties_and_an_h_that_vary_with_temperature(scheme, solver):
    varying = {
        "material.conductivity": {"expr": "15 + 0.013*T"},
        "material.specific_heat": {"expr": "480 + 0.2*T"},
        "surface.front.h": {"unknown": ["T"], "guess": {"expr": "2000 - T"}, "resolution": 100},
        "time.scheme": scheme,
    }
    problem = inverse_fem.Problem(case(keys_of(WALL, varying | solver)[0]))
    forms, x = problem.forms, problem.start
    for instant, step in enumerate(problem._misfit.model.steps, 1):
        forms.update(x, step.start)
        heats, first_outflow = [vector(forms.storage)], vector(forms.outflow)
        for stage in step.stages:
            forms.step.value = stage.weight
            forms.previous.x.array[:] = forms.temperature.x.array
            forms.update(x, stage.time)
            target = np.dot(stage.history, heats) - stage.explicit * first_outflow - vector(forms.storage)
            newton(forms, x, stage.time, forms.direct, target)
            heats.append(vector(forms.storage))
        assert problem.temperature(x, instant).x.array == pytest.approx(forms.temperature.x.array, abs=1e-5)


@pytest.mark.parametrize("model", ["thin", "3d"])
def test_a_filmed_plate(model):
    camera = {"camera.file": np.full((4, 20, 30), 45.0), "camera.frame_rate": 1, "camera.noise": 0.1}
    stepping = {"time.step": 1, "time.scheme": "implicit_euler", "geometry.model": model, "geometry.thickness": 0.003}
    cooled = {"surface": {"front": PLATE["surface"]["faces"]}}
    problem = inverse_fem.Problem(case(PLATE, camera | stepping | cooled))
    x, forms = problem.start * np.random.default_rng(0).uniform(0.5, 1.5, len(problem.start)), problem.forms
    newton(forms, x, 1.0, forms.direct)
    assert problem.temperature(x, 1).x.array == pytest.approx(forms.temperature.x.array, abs=5e-4)  # solved iteratively
    assert np.ptp(forms.temperature.x.array) > 0.01


def test_a_contact_is_refused_by_name():
    layers = [{"thickness": 0.01, "material": name} for name in "ab"]
    contact = {"geometry": {"kind": "wall", "layers": layers}, "material": {"a": STEEL, "b": STEEL}}
    keys, _ = keys_of(WALL, contact | {"contact.gap": {"between": ["a", "b"], "h": 1000}})
    with pytest.raises(inverse_fem.InputError, match=r"contact\.gap: .*no UFL form"):
        _ = inverse_fem.Problem(case(keys)).forms
