"""The fast nodal evaluation against plain assembly, and the pointwise evaluator against differences."""

import subprocess
import sys

import numpy as np
import pytest
from support import PLATE, ROOT, experiment, launcher

from inverse_fem.case.expressions import FUNCTIONS, parse
from inverse_fem.controls import Control, Gradient
from inverse_fem.grid import Grid
from inverse_fem.links import Link
from inverse_fem.physics.terms import conduction, source, storage
from inverse_fem.physics.terms.surface import convection, flux, radiation
from inverse_fem.physics.values.controls import Field
from inverse_fem.physics.values.formulas import formula_input
from inverse_fem.runtime.stack import dolfinx, ufl


def plain_against_fast():
    """Value, sensitivity and adjoint of one stage, with respect to T, to a field and to a parameter."""
    changes = {
        "parameter.n": {"unknown": [], "guess": 0.25},
        "material.source": 4e5,
        "material.specific_heat": {"expr": "480 + 0.2*T"},
        "surface.faces": {
            "h": {"expr": "(50 + 900*x) * abs(T - 20)**n"},
            "fluid_temperature": 20,
            "flux": {"unknown": ["x", "y"], "resolution": 0.01},
            "emissivity": 0.9,
            "surroundings_temperature": 10,
        },
        "time.end": 1,
    }
    made = experiment(PLATE, changes)
    space, step, mesh = made.model.space, 0.3, made.domain.mesh
    heater, exponent = made.controls["surface.faces.flux"], made.controls["parameter.n"]
    level = np.full((1, 1), exponent.link.level(0.25))
    gain = exponent.link(level)[1]
    x, y = space.points.T
    state, change, weight = 100 + 50 * np.sin(900 * x + 500 * y), np.cos(700 * y + 300 * x), np.sin(1100 * x) + y
    model = made.model.given({heater.key: Field(heater, (3 * x + y)[None]), exponent.key: Field(exponent, level)})
    direction = {heater.key: np.cos(400 * x)[None], exponent.key: np.full((1, 1), 0.01)}

    T, q, n = (space.function(v, "f") for v in (state, heater.link(3 * x + y)[0], 0.25))
    v, nodal = space.test, ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    h = (50 + 900 * ufl.SpatialCoordinate(mesh)[0]) * abs(T - 20) ** n
    faces = convection.outflow(T, h, 20) + radiation.outflow(T, 0.9, 10) + flux.outflow(T, q)
    at_zero = made.model.balance.storage[0].law.at(0.0, np.zeros(1)).value[0]
    enthalpy = 7900 * (at_zero + 480 * T + 0.1 * T**2)
    form = storage.form(3e-4 * enthalpy, v, nodal) + step * conduction.form(3e-4 * 15, T, v, ufl.dx, [1, 1])
    form += step * (2 * faces + 3e-4 * source.outflow(T, 4e5)) * v * nodal

    def assembled(form):
        return space.vector(dolfinx.fem.form(form))

    def pulled(field):
        return assembled(ufl.action(ufl.adjoint(ufl.derivative(form, field)), space.function(weight, "w")))

    changes = {T: change, q: heater.link.scale * direction[heater.key][0], n: 0.01 * gain}
    varied = sum(assembled(ufl.derivative(form, f, space.function(c, "d"))) for f, c in changes.items())
    held, flow = model.terms(0.0, space.with_ghosts(state))
    change, ghosted = space.with_ghosts(change), space.with_ghosts(weight)
    gradient = Gradient()
    flow.pull_controls(step * ghosted, gradient)
    assert held.value() + step * flow.value() == pytest.approx(assembled(form), abs=1e-11)
    assert held.vary(change, direction) + step * flow.vary(change, direction) == pytest.approx(varied, abs=1e-11)
    assert held.pull_state(ghosted) + step * flow.pull_state(ghosted) == pytest.approx(pulled(T), abs=1e-11)
    assert gradient[heater.key][0] == pytest.approx(heater.link.scale * pulled(q))
    assert gradient[exponent.key].sum() == pytest.approx(gain * pulled(n).sum())


def test_the_fast_path_is_plain_assembly():
    plain_against_fast()


def test_the_fast_path_is_plain_assembly_on_two_ranks():
    script = (
        "import sys; sys.path[:0] = ['.', 'tests', 'tests/physics']; import test_terms as t; t.plain_against_fast()"
    )
    done = subprocess.run([*launcher(2), sys.executable, "-c", script], cwd=ROOT, capture_output=True, timeout=250)
    assert done.returncode == 0, done.stderr.decode()


def random_formula(random, depth):
    if not depth:
        return random.choice(["T", "a", "x", "0.7", "T", "a"])
    name = random.choice([*FUNCTIONS, *"+-*/%", "**", "<"])
    parts = [random_formula(random, random.integers(depth)) for _ in range(3)]
    return (
        f"{name}({', '.join(parts[: FUNCTIONS[name][1]])})" if name in FUNCTIONS else f"({parts[0]} {name} {parts[1]})"
    )


@np.errstate(all="ignore")
def test_any_formula_has_its_own_value_and_derivatives_in_ufl():
    random, compared = np.random.default_rng(0), 0
    x, T = random.uniform(0.2, 0.8, (2, 5))
    field = Field.of(Control("a", Grid(), Link(), {}), np.array(0.43))
    for _ in range(400):
        formula = parse(random_formula(random, 3), ("a",))

        def at(dT=0.0, da=0.0, formula=formula):
            return formula({"x": x, "T": T + dT, "a": 0.43 + da}) + 0 * T

        differences = [[(at(**{key: step}) - at()) / step for step in (1e-7, -1e-7)] for key in ("dT", "da")]
        if not np.isfinite(differences).all() or not np.allclose(*np.swapaxes(differences, 0, 1), 1e-4, 1e-5):
            continue  # not differentiable here
        value, slope, gains = formula_input(formula, {"x": x}, {"a": field}).at(0.0, T)
        assert value + 0 * T == pytest.approx(at())
        for found, expected in zip((slope, dict(gains).get(field.control)), differences, strict=True):
            assert (0 if found is None else found) + 0 * T == pytest.approx(expected[0], rel=1e-3, abs=1e-4)
        compared += 1
    assert compared > 250
