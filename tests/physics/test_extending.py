"""Named parameters, and terms of the user's own."""

import re
import subprocess
import sys

import numpy as np
import pytest
import ufl
from support import ROD, ROOT, launcher

import inverse_fem
from benchmarks.experiments import case, changed, estimate, recorded, relative_error, write_log
from inverse_fem import InputError, Term

X = np.linspace(0.01, 0.1, 10)
CARRIED, K, THICKNESS = 4e3, 50, 1e-3


def advection(T, v, measures, carried):
    return carried * T.dx(0) * v * measures["body"]


def cooling(T, v, measures, h):
    return h * (T - 20) * v * measures["front"]


STRIP = {
    "geometry": {"kind": "plate", "length": 0.1, "width": 0.03, "thickness": THICKNESS},
    "material": {"conductivity": K},
    "surface": {"left": {"temperature": 320}},
    "term": {
        "motion": {"form": advection, "coefficients": {"carried": CARRIED}},
        "spray": {"form": cooling, "coefficients": {"h": 60}, "kinds": {"h": "h"}},
    },
    "measurements": {"sensors": [{"name": f"P{i}", "x": x, "y": 0.01} for i, x in enumerate(X)], "noise": 0.01},
}


def moving_fin(h=60):
    """k T'' - rho c u T' = h (T - 20) / e, with an insulated end."""
    fast, slow = np.roots([K, -CARRIED, -h / THICKNESS])
    weights = np.linalg.solve([[1, 1], [fast * np.exp(0.1 * fast), slow * np.exp(0.1 * slow)]], [300, 0])
    return 20 + np.exp(np.outer(X, [fast, slow])) @ weights


def measured(folder, h):
    log = write_log(folder / "log.csv", {f"P{i}": [value] for i, value in enumerate(moving_fin())})
    return changed(STRIP, {"measurements.file": log, "term.spray.coefficients.h": h})


def test_a_moving_strip_follows_its_closed_form():
    found = inverse_fem.simulate(case(STRIP)).temperatures
    assert np.ravel(list(found.values())) == pytest.approx(moving_fin(), abs=0.01)


def test_the_manual_s_term_is_estimated_in_its_unit_and_closes_the_balance(tmp_path, monkeypatch):
    """Pennes's equation in a slab gives T = 37 - 27 cosh(m (L - x)) / cosh(m L), where m² = rate / k."""
    monkeypatch.chdir(tmp_path)
    names, m = {}, np.sqrt(2000 / 0.5)
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL):
        exec(example, names)
    assert names["result"].measured["deep"] == pytest.approx(37 - 27 * np.cosh(m * 0.01) / np.cosh(m * 0.02), abs=0.005)
    assert (names["rate"].value, names["rate"].unit) == (pytest.approx(2000, rel=2e-3), "W/m3K")
    heat, exact = names["heat"], -0.5 * m * 27 * np.tanh(m * 0.02)
    assert heat["heat_rate"] == pytest.approx(exact, rel=2e-3)
    assert heat["heat_rate"] == pytest.approx(-names["result"].summary["surfaces"]["front"]["heat_rate"], rel=1e-9)
    assert heat["heat_rate_overall_low"] < heat["heat_rate_low"] < exact < heat["heat_rate_high"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"units": {"h": "furlongs"}}, "'furlongs' is not a known unit"),
        ({"units": {"g": "W/m2K"}}, "'g' is not a coefficient"),
        ({"units": {"h": "W/m2K"}, "kinds": {"h": "h"}}, "already gives it a unit"),
        ({"units": {"h": "W/m3K"}}, "coefficients.h: 'W/m2K' is not a unit of"),
    ],
)
def test_a_faulty_unit_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Term(form=cooling, coefficients={"h": "60 W/m2K"}, **keys)


def unknown_field_is_recovered(folder):
    keys = changed(
        measured(folder, {"unknown": ["x"], "guess": 200}),
        {"term.motion.coefficients.carried": {"value": CARRIED, "std": "0.5 %"}},
    )
    result = estimate(keys, output=folder / "out")
    h = result.estimates["spray.h"]
    assert result.converged and h.unit == "W/m2K" and relative_error(h.value, 60) < 0.005
    assert (h.low < 60).all() and (h.high > 60).all()
    assert next(iter(result.summary["estimates"]["spray.h"]["budget"])) == "term.motion.carried"
    rates = {name: entry["heat_rate"] for name, entry in result.summary["surfaces"].items()}
    assert rates["term.motion"] == pytest.approx(CARRIED * 0.03 * THICKNESS * (moving_fin()[-1] - 320), rel=0.01)
    assert sum(rates.values()) == pytest.approx(0, abs=1e-6)
    return keys


@pytest.mark.slow
def test_an_unknown_coefficient_is_estimated_resumed_and_planned_for(tmp_path):
    keys = unknown_field_is_recovered(tmp_path)
    assert not estimate(keys, {"inversion.max_iterations": 1, "measurements.noise": 1e-3}, tmp_path / "cut").converged
    assert inverse_fem.estimate(case(keys, {"measurements.noise": 1e-3}), tmp_path / "cut", resume=True).converged
    assert not estimate(keys, {"inversion.max_iterations": 1, "measurements.noise": 1e-3}, tmp_path / "cut").converged
    other = {"measurements.noise": 1e-3, "term.motion.form": lambda T, v, m, carried: 2 * advection(T, v, m, carried)}
    with pytest.raises(InputError, match="has changed"):
        inverse_fem.estimate(case(keys, other), tmp_path / "cut", resume=True)
    assert 0 < inverse_fem.plan(case(keys)).summary["spray.h"]["half_width"]["rms"] < 40


@pytest.mark.slow
def test_a_user_s_terms_on_two_ranks(tmp_path):
    script = (
        "import sys, pathlib; sys.path[:0] = ['.', 'tests', 'tests/physics']; import test_extending as t;"
        "t.write_log = lambda path, columns: str(path); t.unknown_field_is_recovered(pathlib.Path(sys.argv[1]))"
    )
    measured(tmp_path, 60)
    command = [*launcher(2), sys.executable, "-c", script, str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, timeout=250)
    assert done.returncode == 0, done.stderr.decode()


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda T, v, m, h: h * T * v, "not a UFL form"),
        (lambda T, v, m, h: None, "not a UFL form"),
        (lambda T, v, m, h: h * T * m["body"], "not linear in the test function"),
        (lambda T, v, m, h: h * (T + v) * m["body"], "not linear in the test function"),
        (lambda T, v, m, h: h * v * v * m["body"], "not linear in the test function"),
        (lambda T, v, m, h: h * ufl.sin(v) * m["body"], "not linear in the test function"),
        (lambda T, v, m, h: h * np.exp(T) * v * m["body"], "its function failed"),
        (lambda T, v, m, h: h * ufl.grad(T) * v * m["body"], "its function failed"),
        (lambda T, v, m: T * v * m["body"], r"form\(T, v, measures, h=...\)"),
        (lambda T, v, m, h: h * T * v * ufl.dx, "Use measures"),
        (lambda T, v, m, h: h * T * v * m["frunt"], "Did you mean 'front'"),
        (lambda T, v, m, h: T * v * m["body"], "does not use its coefficient 'h'"),
    ],
)
def test_a_faulty_term_gets_one_message(form, message):
    with pytest.raises(InputError, match=f"term.spray: .*{message}"):
        inverse_fem.simulate(case(STRIP, {"term.spray.form": form, "term.motion": None, "mesh.size": 0.02}))


def test_a_case_file_cannot_name_code():
    with pytest.raises(InputError, match="Python function"):
        Term(form="os.system")


COOLED = changed(
    ROD,
    {
        "surface.side.h": {"expr": "C * abs(T - 20)**n"},
        "material.conductivity": {"expr": "k0 * (1 + b*T)"},
        "parameter": {"C": 400, "n": 0.33, "k0": 14, "b": 1e-3},
        "measurements.sensors": [{"name": "skin", "r": 0.009}, {"name": "core", "r": 0}],
    },
)


def test_the_constants_of_a_correlation_and_of_a_property_are_fitted(tmp_path):
    sought = {
        "parameter.C": {"unknown": [], "guess": 100, "min": 0},
        "parameter.n": {"unknown": [], "guess": 0.5},
        "parameter.b": {"unknown": [], "guess": 3e-4},
    }
    result = estimate(recorded(tmp_path, COOLED, {}, 0.2, end=30, interval=0.5), sought, tmp_path / "out")
    assert result.converged and not result.warnings
    for name in sought:
        found, truth = result.estimates[name], COOLED["parameter"][name.removeprefix("parameter.")]
        assert abs(found.value - truth) < 0.8 * (found.high - found.low) < 0.2 * truth
    correlations = result.summary["correlations"]
    assert correlations["parameter.C"]["parameter.n"] < -0.9
    assert "parameter.b" in (tmp_path / "out/report.html").read_text().split("Correlations")[1]


def test_parameters_that_the_data_cannot_tell_apart_raise_a_warning(tmp_path):
    sought = {"surface.side.h": {"expr": "C * D * abs(T - 20)**n"}}
    sought |= {f"parameter.{name}": {"unknown": [], "guess": 15, "min": 0} for name in "CD"}
    result = estimate(recorded(tmp_path, COOLED, {}, 0.2, end=30, interval=1), sought)
    assert any("cannot tell parameter.C and parameter.D apart" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameter.phi": 1}, "name of a coordinate"),
        ({"parameter.exp": 1}, "name of a function"),
        ({"parameter.2a": 1}, "cannot hold that name"),
        ({"parameter.n": None}, "surface.side.h.expr: 'n' is not known"),
        ({"parameter.idle": {"unknown": []}}, "no formula uses it"),
        ({"parameter.n": {"unknown": ["t"]}}, "one constant"),
        ({"parameter.n": {"expr": "2*T"}}, "give a number"),
    ],
)
def test_a_faulty_parameter_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        case(COOLED, changes)
