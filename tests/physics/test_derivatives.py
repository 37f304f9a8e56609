"""Taylor tests, the adjoint identity, and the agreement of the dense Jacobians with the exact one."""

import numpy as np
import pytest
from support import ROD, STEEL, exact_misfit, experiment, filmed_plate

from benchmarks.experiments import changed, tube, write_log
from inverse_fem.heat.jacobian.jacobian import HeatJacobian
from inverse_fem.heat.readings.table import Computed, Table
from inverse_fem.runtime.stack import ufl
from inverse_fem.workflow.deciding import plan_of

NONLINEAR = {"conductivity": {"expr": "10 + 0.02*T"}, "density": 7900, "specific_heat": {"expr": "400 + 0.3*T"}}
RADIATING = {
    "surface.side.emissivity": {"unknown": []},
    "surface.side.surroundings_temperature": {"value": 30, "std": 5},
}


def rod(folder, changes=None):
    times = np.array([0, 0.5, 1.2, 2, 4])
    log = write_log(folder / "log.csv", {"time": times, "skin": 400 - 20 * times})
    return changed(ROD, {"measurements.file": log, "time.step": 0.5} | (changes or {}))


def transient_tube(folder):
    keys = tube(folder)
    times = np.array([0, 10, 20, 35.0])
    columns = {sensor["name"]: 60 - times / 2 for sensor in keys["measurements"]["sensors"]}
    changes = {
        "measurements.file": write_log(folder / "log.csv", {"time": times} | columns),
        "time": {"initial_temperature": {"value": 60, "std": 1}, "step": 5},
        "material": {
            "conductivity": {"expr": "0.2 + 0.002*T"},
            "density": {"value": 1100, "std": "3 %"},
            "specific_heat": 2000,
        },
        "surface.inner.temperature": {"value": {"expr": "60 + t/10"}, "std": 0.5},
        "surface.outer.h": {"unknown": ["phi", "t"], "guess": 100},
    }
    return changed(keys, changes)


def uncertain_tube(folder):
    keys = tube(folder)
    keys["measurements"]["sensors"][3] |= {"r": {"value": 0.014, "std": 2e-4}, "offset": {"value": 0.1, "std": 0.1}}
    keys["measurements"]["sensors"][5] |= {"phi": {"value": 50, "std": 2}}
    changes = {
        "material.conductivity": {"value": 0.26, "std": 0.01},
        "surface.inner.temperature": {"value": 60, "std": 0.3},
        "surface.outer.fluid_temperature": {"unknown": []},
        "surface.outer.heat_rate": {"value": 80, "std": 1},
    }
    return changed(keys, changes)


def drifting(T, v, measures, speed, loss):
    slope = ufl.grad(T)[0]
    return (4e6 * speed * slope + 1e-3 * slope**2) * v * measures["body"] + loss * (T - 20) * v * measures["side"]


PARAMETERS = {
    "parameter": {
        "C": {"unknown": [], "guess": 300},
        "n": {"value": 0.3, "std": 0.1},
        "b": {"value": 1e-3, "std": 2e-4},
    },
    "surface.side.h": {"value": {"expr": "C * abs(T - 20)**n"}, "std": "10 %"},
    "time.initial_temperature": {"expr": "400 + 1e6 * b * r"},
}
STEPWISE = {"solver.petsc": {"pc_type": "lu", "ksp_type": "preonly"}}
CURVES = {f"material.{key}": {"unknown": ["T"], "resolution": 80} for key in ("conductivity", "specific_heat")} | {
    "surface.side.h": {"unknown": ["t"], "guess": 3000}
}
ALONG_A_BAR = {
    "geometry": {"kind": "pin", "length": 0.05, "diameter": 0.002},
    "surface.side.h": {"unknown": ["x", "T"], "resolution": {"x": 0.02, "T": 400}},
    "measurements.sensors": [{"name": "skin", "x": 0.02}],
}
TEMPERATURES = {
    "surface.side": {"temperature": {"unknown": ["t"]}},
    "time.initial_temperature": {"unknown": ["r"], "resolution": 0.003},
}
CASES = {
    "parameters": lambda folder: rod(
        folder,
        PARAMETERS
        | {"material.conductivity": {"expr": "15 * (1 + b*T)"}, "material.specific_heat": {"expr": "400 + 200*b*T"}},
    ),
    "properties that are assembled": lambda folder: rod(
        folder,
        PARAMETERS
        | {"material.conductivity": {"expr": "15 + 3e3*n*r + b*T"}, "material.density": {"expr": "7900 + 1e8*b*r"}},
    ),
    "a user's term": lambda folder: rod(
        folder,
        {
            "term.drift.form": drifting,
            "term.drift.coefficients": {"speed": {"unknown": ["r", "t"], "guess": 1e-3}, "loss": {"expr": "T + t"}},
        },
    ),
    "steady": tube,
    "uncertain inputs and a heat rate": uncertain_tube,
    "transient": rod,
    "contact and latent heat": lambda folder: rod(
        folder,
        {
            "geometry": {"kind": "wall", "layers": [{"thickness": 0.005, "material": name} for name in "ab"]},
            "material": {
                "a": STEEL | {"initial_temperature": {"value": 600, "std": 5}},
                "b": STEEL | {"latent_heat": {"value": 1e5, "std": 1e4}, "solidus": 100, "liquidus": 900},
            },
            "surface": {"back": {"h": 500, "fluid_temperature": 20}},
            "contact.joint": {"between": ["a", "b"], "h": {"unknown": ["T"], "resolution": 400}},
            "measurements.sensors": [{"name": "skin", "x": 0.006}],
        },
    ),
    "lagging sensors": lambda folder: rod(
        folder, {"measurements.sensors": [{"name": "skin", "r": 0.009, "time_constant": {"unknown": [], "guess": 0.7}}]}
    ),
    "step by step": lambda folder: rod(
        folder,
        {
            "measurements.sensors": [{"name": "skin", "r": 0.009, "time_constant": {"value": 0.7, "std": 0.2}}],
            "material": NONLINEAR,
            "solver.petsc": {"pc_type": "lu", "ksp_type": "preonly"},
        },
    ),
    "nonlinear": lambda folder: rod(folder, {"material": NONLINEAR}),
    "radiating": lambda folder: rod(folder, RADIATING),
    "crank-nicolson": lambda folder: rod(folder, RADIATING | {"material": NONLINEAR, "time.scheme": "crank_nicolson"}),
    "implicit euler": lambda folder: rod(
        folder, {"time.scheme": "implicit_euler", "surface.side.flux": {"unknown": ["t"]}}
    ),
    "boiling curve": lambda folder: rod(folder, {"surface.side.h": {"unknown": ["T"], "resolution": 400}}),
    "nonlinear tube": transient_tube,
    "curves of the properties": lambda folder: rod(folder, CURVES),
    "curves, step by step": lambda folder: rod(folder, CURVES | STEPWISE),
    "h in T and space": lambda folder: rod(folder, ALONG_A_BAR),
    "h in T and space, step by step": lambda folder: rod(folder, ALONG_A_BAR | STEPWISE),
    "imposed and initial temperatures": lambda folder: rod(folder, TEMPERATURES),
    "temperatures and conductivity, step by step": lambda folder: rod(
        folder, TEMPERATURES | {"material.conductivity": {"unknown": ["r"], "resolution": 0.004}}
    ),
    "a tube's bore in space and time": lambda folder: changed(
        transient_tube(folder), {"surface.inner.temperature": {"unknown": ["phi", "t"]}, "surface.outer.h": 100}
    ),
    "irradiation and an offset": lambda folder: rod(
        folder,
        RADIATING
        | {
            "surface.side.incident_flux": {"unknown": ["t"], "guess": 1e5},
            "measurements.sensors": [{"name": "skin", "r": 0.009, "offset": {"unknown": [], "min": -5, "max": 9}}],
        },
    ),
    "camera": lambda folder: changed(
        filmed_plate(folder, {"surface.faces.emissivity": 0.9, "surface.faces.surroundings_temperature": 20}),
        {"solver.petsc": {"ksp_type": "preonly", "pc_type": "lu"}},
    ),
}


ON_A_REDUCED_BASIS = {"nonlinear tube": 5e-3, "camera": 5e-3, "a tube's bore in space and time": 3e-2}


def somewhere(keys):
    """A state away from the first guess, and a direction."""
    misfit = exact_misfit(keys)
    parameters, random = misfit.parameters, np.random.default_rng(1)
    sizes = np.minimum(parameters.deviations(parameters.first_settings()), 0.2)
    point, direction = sizes * random.standard_normal((2, parameters.size))
    return misfit.evaluate(point), direction


@pytest.mark.parametrize("name", CASES)
def test_taylor_rate_is_two(tmp_path, name):
    state, direction = somewhere(CASES[name](tmp_path))
    # The gradient is asked for last: other evaluations must have left the state as it was.
    lengths = np.array([2e-2, 1e-2, 5e-3])
    values = np.array([state.moved(state.point + length * direction).value for length in lengths])
    remainders = np.abs(values - state.value - lengths * (state.gradient @ direction))
    assert np.log2(remainders[:-1] / remainders[1:]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("name", CASES)
def test_adjoint_is_the_transpose_of_the_sensitivity(tmp_path, name):
    state, direction = somewhere(CASES[name](tmp_path))
    random = np.random.default_rng(2)
    (change,) = state.responses([state.parameters.direction(direction)], rates=True)
    pixels = state.readings.pixels and random.standard_normal((len(change.sensors), len(state.readings.pixels.weights)))
    weights = Table(
        random.standard_normal(change.sensors.shape),
        None if pixels is None else Computed(lambda i: pixels[i]),
        random.standard_normal(change.rates.shape),
    )
    forwards = state.readings.dot(change, weights) + np.sum(change.rates * weights.rates)
    assert state.parameters.collect(state.pull(weights)) @ direction == pytest.approx(forwards, rel=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_the_dense_jacobian_gives_the_exact_curvature(tmp_path, name):
    keys = CASES[name](tmp_path)
    keys = changed(keys, {"surface.faces.h.resolution": 0.01} if name == "camera" else {})
    (state, direction), method = somewhere(keys), plan_of(experiment(keys, need_readings=True)).jacobian.choice
    assert np.sum((HeatJacobian(state, method).quadratic(state).root @ direction) ** 2) == pytest.approx(
        state.curvature(direction), rel=ON_A_REDUCED_BASIS.get(name, 1e-8)
    )


@pytest.mark.parametrize("scheme", ["sdirk2", "crank_nicolson"])
def test_checkpoints_give_the_same_gradient(tmp_path, scheme):
    keys = rod(tmp_path, {"material": NONLINEAR, "time.step": 0.1, "time.scheme": scheme})
    whole, direction = somewhere(keys)
    lean, _ = somewhere(changed(keys, {"solver.memory": 4 * 8 * whole.model.space.size}))
    assert lean.misfit.checkpoints == 4
    assert lean.gradient == pytest.approx(whole.gradient, rel=1e-7, abs=1e-9 * np.abs(whole.gradient).max())
    assert lean.hessian(direction) @ direction == pytest.approx(whole.curvature(direction), rel=1e-7)
    assert lean.model.solves["steps"] > 3 * whole.model.solves["steps"]


def test_old_states_give_up_their_fields_and_solve_them_again(tmp_path):
    first, direction = somewhere(rod(tmp_path, {"material": NONLINEAR, "solver.petsc": {"pc_type": "lu"}}))
    curvature, solves = first.curvature(direction), first.model.solves
    later = [first.moved(first.point + share * direction) for share in (0.01, 0.02, 0.03)]
    assert sum(map(len, first.model.stored)) == 2 * len(first.model.steps)
    before = solves["direct"]
    assert later[-1].curvature(direction) > 0 and later[-2].curvature(direction) > 0
    assert solves["direct"] == before
    assert first.curvature(direction) == pytest.approx(curvature, rel=1e-7)
    assert solves["direct"] == before + 1
