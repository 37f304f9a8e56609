"""The overall band against closed forms, and against fits of experiments whose inputs really are off."""

import numpy as np
import pytest
from support import ROD, filmed_plate

import inverse_fem
from benchmarks.experiments import case, changed, estimate, recorded, write_log
from inverse_fem import InputError
from inverse_fem.case.tolerances import Tolerances

NONE = dict.fromkeys(Tolerances.model_fields, 0)


def slab(folder):
    """T(x) = 100 - q x / k, with q = 80 / (L / k + 1 / h)."""
    return {
        "geometry": {"kind": "wall", "thickness": 0.01},
        "material": {"conductivity": 2},
        "surface": {"front": {"temperature": 100}, "back": {"h": {"unknown": []}, "fluid_temperature": 20}},
        "measurements": {
            "file": write_log(folder / "log.csv", {"a": [100 - 8000 * 0.008 / 2]}),
            "sensors": [{"name": "a", "x": 0.008}],
            "noise": 0.01,
        },
    }


def h_from(reading=68.0, x=0.008, k=2.0, length=0.01, hot=100.0, fluid=20.0):
    flux = k * (hot - reading) / x
    return flux / (hot - flux * length / k - fluid)


def test_each_source_is_its_closed_form(tmp_path):
    result = estimate(slab(tmp_path))
    entry = result.summary["estimates"]["back.h"]

    def effect(name, value, std):
        return abs(h_from(**{name: value + 1e-4 * std}) - h_from()) / 1e-4

    expected = {
        "material.conductivity": effect("k", 2, 0.1),
        "the sensors' positions": effect("x", 0.008, 1e-4),
        "the sensors' calibration": effect("reading", 68, np.hypot(0.1, 0.004 * 48)),
        "surface.front.temperature": effect("hot", 100, np.hypot(0.2, 0.004 * 80)),
        "surface.back.fluid_temperature": effect("fluid", 20, 0.2),
        "geometry.thickness": effect("length", 0.01, 5e-5),
    }
    assert {name: entry["overall_budget"][name] for name in expected} == pytest.approx(expected, rel=0.04)
    h, half = result.estimates["back.h"], 1.96 * np.linalg.norm(list(expected.values()))
    assert h.value == pytest.approx(200, rel=1e-4) and h.overall_high - h.value == pytest.approx(half, rel=0.02)
    assert result.sample(overall=True)["back.h_low"] == pytest.approx(entry["mean"]["overall_low"], rel=1e-3)
    # The flux is k ΔT / x, whatever the thickness and the fluid.
    rate = 1.96 * 8000 * np.linalg.norm([0.05, 1e-4 / 0.008, np.hypot(0.1, 0.192) / 32, np.hypot(0.2, 0.32) / 32])
    for surface in result.summary["surfaces"].values():
        assert surface["heat_rate_overall_high"] - surface["heat_rate"] == pytest.approx(rate, rel=0.02)
        assert surface["heat_rate_high"] - surface["heat_rate"] == pytest.approx(1.96 * 250 * 0.01, rel=0.02)


def test_tolerances_can_be_changed_and_a_value_declared_exact(tmp_path):
    def half(changes):
        h = estimate(slab(tmp_path), changes).estimates["back.h"]
        return np.sqrt((h.overall_high - h.value) ** 2 - (h.high - h.value) ** 2)

    assert half({"tolerances": NONE}) < 1e-3
    assert half({"tolerances": NONE | {"conductivity": "10 %"}}) == pytest.approx(1.96 * 20, rel=1e-3)
    exact = {
        "material.conductivity": {"value": 2, "std": 0},
        "measurements.sensors": [{"name": "a", "x": {"value": 0.008, "std": 0}}],
    }
    assert half(exact | {"tolerances": NONE | {"conductivity": "10 %", "position": "1 mm"}}) < 1e-3
    with pytest.raises(InputError, match='Write it as "5 %"'):
        half({"tolerances.conductivity": 5})


def test_a_transient_s_bands_follow_a_real_error_of_the_specific_heat(tmp_path):
    sensors = [{"name": "skin", "r": 0.009}, {"name": "core", "r": 0, "fit": False}]
    keys = changed(
        ROD, {"measurements.sensors": sensors, "tolerances": NONE | {"specific_heat": "2 %"}, "mesh.refine": 2}
    )
    keys = recorded(tmp_path, keys, {"surface.side.h": {"expr": "1500 + 30*t"}}, 0.05, end=20, interval=0.25, refine=3)
    stated, other = (estimate(keys, {"material.specific_heat": c}) for c in (480, 480 * 1.02))
    later = slice(20, -10)

    def added(value, high, overall_high):
        return (np.sqrt((overall_high - value) ** 2 - (high - value) ** 2) / 1.96)[later]

    h, core = stated.estimates["side.h"], stated.predicted["core"]
    assert added(h.value, h.high, h.overall_high) == pytest.approx(
        (other.estimates["side.h"].value - h.value)[later], rel=0.1
    )
    moved = (other.temperatures["core"] - stated.temperatures["core"])[later]
    assert added(stated.temperatures["core"], core["high"], core["overall_high"]) == pytest.approx(moved, rel=0.1)
    rates = [stated._details[f"series side.heat_rate{end} [W/m]"] for end in ("", "_high", "_overall_high")]
    assert added(*rates) == pytest.approx((other._details["series side.heat_rate [W/m]"] - rates[0])[later], rel=0.1)


def test_a_map_moves_with_the_plate_s_heat_capacity(tmp_path):
    result = estimate(filmed_plate(tmp_path), {"tolerances": NONE | {"density": "2 %"}})
    entry = result.summary["estimates"]["faces.h"]
    assert entry["overall_budget"]["material.density"] == pytest.approx(0.02 * entry["mean"]["value"], rel=0.05)


def test_a_formula_of_an_unknown_parameter_has_no_tolerance_of_its_own(tmp_path):
    result = estimate(slab(tmp_path), {"parameter.H": {"unknown": [], "guess": 50}, "surface.back.h": {"expr": "H"}})
    named, plain = result.summary["estimates"]["parameter.H"], estimate(slab(tmp_path)).summary["estimates"]["back.h"]
    assert named["mean"] == pytest.approx(plain["mean"], rel=1e-3) and "surface.back.h" not in named["overall_budget"]


def test_a_tolerance_that_the_readings_contradict_shrinks(tmp_path):
    """Sensors along the slab show the hot face's temperature, and cannot show the conductivity."""
    places = np.linspace(0.001, 0.009, 5)
    log = write_log(tmp_path / "five.csv", {f"s{i}": [100 - 4000 * x] for i, x in enumerate(places)})
    sensors = [{"name": f"s{i}", "x": x} for i, x in enumerate(places)]
    changes = {
        "measurements.file": log,
        "measurements.sensors": sensors,
        "surface.back.fluid_temperature": {"value": 20, "std": 0},
    }
    keys = changed(slab(tmp_path), changes | {"tolerances": NONE | {"temperature": 0.5, "conductivity": "5 %"}})
    budget = estimate(keys).summary["estimates"]["back.h"]["overall_budget"]
    refit = abs(estimate(keys, {"surface.front.temperature": 100.001}).estimates["back.h"].value - 200) / 0.001
    intercept = 0.01 * np.sqrt(np.linalg.inv(np.vander(places, 2).T @ np.vander(places, 2))[1, 1])
    assert budget["surface.front.temperature"] == pytest.approx(refit * intercept, rel=0.1)
    assert budget["material.conductivity"] == pytest.approx(10, rel=1e-3)


def test_the_mean_of_a_quench_ends_where_the_readings_stop_telling(tmp_path):
    keys = changed(ROD, {"surface.side.h": {"unknown": ["t"], "regularisation": {"prior": "smooth"}}})
    truth = {"surface.side.h": {"expr": "3000 + 6000*exp(-((t - 8)/3)**2)"}}
    result = estimate(recorded(tmp_path, keys, truth, 0.3, end=300, interval=0.5))
    entry = result.summary["estimates"]["side.h"]
    until, mean = entry["mean_until"], entry["mean"]
    assert 20 < until < 150 and mean["low"] < 3000 + 6000 * 3 * np.sqrt(np.pi) / until < mean["high"]
    assert mean["high"] - mean["low"] < 0.2 * mean["value"] and f"up to t = {until:.4g} s" in result.summary["notes"][0]


def test_a_heater_that_switches_within_a_step_puts_in_its_whole_heat(tmp_path):
    keys = {
        "geometry": {"kind": "wall", "thickness": 0.001},
        "material": {"conductivity": 400, "density": 8000, "specific_heat": 500},
        "time": {"initial_temperature": 20, "end": 10, "interval": 1, "step": 1},
        "surface": {"front": {"flux": {"expr": "4000*((2 <= t < 4.37) + (t > 7.9))"}}},
        "measurements": {"sensors": [{"name": "a", "x": 0.0005}]},
    }
    for scheme in ("sdirk2", "implicit_euler", "crank_nicolson"):
        found = inverse_fem.simulate(case(keys, {"time.scheme": scheme})).temperatures["a"]
        assert found[[2, 6, 10]] == pytest.approx([20, 22.37, 24.47], abs=2e-3)
