import numpy as np
import pytest
from support import ROD

import inverse_fem
from benchmarks.experiments import ANGLES, case, changed, estimate, recorded, smooth_h, tube, tube_temperatures

BIOT, RATIO = 10.0, 0.5
UNIFORM = BIOT * 0.26 / 0.016


def one_probe(folder, radius, **errors):
    keys = tube(folder, tube_temperatures(lambda phi: UNIFORM, radius), noise=0, radius=radius)
    for sensor in keys["measurements"]["sensors"]:
        sensor |= {"probe": "P"} | errors
    return changed(keys, {"surface.outer.h": {"unknown": []}})


@pytest.mark.parametrize(("radius", "published"), [(0.014, 14), (0.012, 20), (0.010, 35)])
def test_budget_matches_maillet_and_degiovanni(tmp_path, radius, published):
    errors = {"r": {"value": radius, "std": 2.5e-4}, "offset": {"value": 0, "std": 0.05}}
    budget = estimate(one_probe(tmp_path, radius, **errors)).summary["estimates"]["outer.h"]["budget"]
    depth = np.log(radius / 0.016 / RATIO)
    to_radius = (1 + BIOT * np.log(1 / RATIO)) / depth
    to_temperature = (1 + BIOT * np.log(1 / RATIO)) ** 2 / (BIOT * depth)
    assert to_radius == pytest.approx(published, abs=0.6)
    assert list(budget) == ["probe.P.r", "probe.P.offset", "noise and resolution"]
    assert budget["probe.P.r"] / UNIFORM == pytest.approx(to_radius * 2.5e-4 / radius, rel=0.02)
    assert budget["probe.P.offset"] / UNIFORM == pytest.approx(to_temperature * 0.05 / 40, rel=0.02)


def test_a_measured_heat_rate_pins_the_radius(tmp_path):
    keys = tube(tmp_path, tube_temperatures(lambda phi: UNIFORM, 0.0142))
    for sensor in keys["measurements"]["sensors"]:
        sensor |= {"probe": "P", "r": {"value": 0.014, "std": 2.5e-4}}
    rate = 2 * np.pi * 40 / (np.log(2) / 0.26 + 1 / (UNIFORM * 0.016))
    free, pinned = estimate(keys), estimate(keys, {"surface.outer.heat_rate": {"value": rate, "std": "0.1 %"}})
    loose, tight = (result.summary["estimates"]["outer.h"]["mean"] for result in (free, pinned))
    assert loose["low"] < UNIFORM < loose["high"] and tight["low"] < UNIFORM < tight["high"]
    assert tight["high"] - tight["low"] < 0.1 * (loose["high"] - loose["low"])
    assert pinned.summary["uncertain_inputs"]["probe.P.r"]["correction"] == pytest.approx(2e-4, abs=2e-5)


@pytest.mark.slow
def test_bands_against_monte_carlo(tmp_path):
    """Each draw is an experiment whose true radius, conductivity and bore temperature differ from those stated."""
    random, phi = np.random.default_rng(3), np.arange(5.0, 180, 10)
    errors, inside, rates = [], [], []
    # Draws with exactly the stated means and variances say more than as many plain ones.
    draws = np.linalg.qr(np.column_stack([np.ones(30), random.standard_normal((30, 3))]))[0][:, 1:] * np.sqrt(30)
    for draw, (radius, conductivity, bore) in enumerate([0.014, 0.26, 60] + draws * [2e-5, 0.004, 0.2]):
        temperatures = tube_temperatures(radius=radius, bore=bore, conductivity=conductivity)
        keys = tube(tmp_path, temperatures, seed=draw)
        for sensor in keys["measurements"]["sensors"]:
            sensor |= {"probe": "P", "r": {"value": 0.014, "std": 2e-5}}
        stated = {
            "material.conductivity": {"value": 0.26, "std": 0.004},
            "surface.inner.temperature": {"value": 60, "std": 0.2},
        }
        result = estimate(keys, stated | {"mesh.refine": 0.5})
        mean, band, outer = (
            result.summary["estimates"]["outer.h"]["mean"],
            result.sample(phi=phi),
            result.summary["surfaces"]["outer"],
        )
        errors.append((mean["value"] - 170) / (mean["high"] - mean["value"]) * 1.96)
        inside.append((band["outer.h_low"] < smooth_h(phi)) & (smooth_h(phi) < band["outer.h_high"]))
        rate = 2 * np.pi * conductivity * (bore - np.trapezoid(temperatures, ANGLES) / 180) / np.log(radius / 0.008)
        rates.append((outer["heat_rate"] - rate) / (outer["heat_rate_high"] - outer["heat_rate"]) * 1.96)
    for standardised in (errors, rates):
        assert np.sqrt(np.mean(np.square(standardised))) == pytest.approx(1, abs=0.15)
    assert 0.9 < np.mean(inside) <= 1


def test_the_band_widens_far_from_the_sensors(tmp_path):
    found = estimate(tube(tmp_path, angles=ANGLES[:10])).sample(phi=[45, 170])
    near, far = found["outer.h_high"] - found["outer.h_low"]
    assert far > 4 * near


def test_the_band_widens_as_the_body_nears_the_fluid_s_temperature(tmp_path):
    truth = {"surface.side.h": {"expr": "3000 + 800*sin(t/8)"}}
    found = estimate(recorded(tmp_path, ROD, truth, 0.2, end=90, interval=1)).sample(t=[10, 80])
    early, late = found["side.h_high"] / found["side.h_low"] - 1
    assert late > 10 * early


def planned_tube(folder, sensors, changes=None):
    keys = changed(tube(folder), {"measurements": {"noise": 0.05, "sensors": sensors}, "surface.outer.h.guess": 170})
    return inverse_fem.plan(case(keys, changes))


def test_a_plan_forecasts_the_band(tmp_path):
    keys = tube(tmp_path)
    forecast = planned_tube(tmp_path, keys["measurements"]["sensors"]).summary["outer.h"]["mean"]
    found = estimate(keys).summary["estimates"]["outer.h"]["mean"]
    assert forecast["value"] == pytest.approx(170)
    assert forecast["high"] - forecast["low"] == pytest.approx(found["high"] - found["low"], rel=0.2)


def test_a_plan_puts_sensors_near_a_tube_s_surface(tmp_path):
    candidates = [
        {"name": f"{r} {phi}", "r": r / 1e3, "phi": phi} for r in (10.7, 12, 14.7) for phi in range(0, 181, 10)
    ]
    chosen = planned_tube(tmp_path, [], {"plan": {"candidates": candidates, "choose": 7}}).sensors
    radii, angles = np.array([name.split() for name in chosen], dtype=float).T
    assert list(radii) == [14.7] * 7
    assert np.diff([0, *angles, 180]).max() <= 40


@pytest.mark.slow
def test_a_plan_puts_sensors_away_from_a_fin_s_base():
    candidates = [
        {"name": f"{r} {phi}", "r": r / 1e3, "phi": phi} for r in (12, 15, 30, 45) for phi in range(0, 181, 30)
    ]
    keys = {
        "geometry": {"kind": "fin", "inner_radius": 0.01, "outer_radius": 0.05, "thickness": 0.001, "symmetry": "half"},
        "material": {"conductivity": 213, "density": 2700, "specific_heat": 1210},
        "time": {"initial_temperature": 100, "end": 100, "interval": 10},
        "surface": {
            "base": {"temperature": 100},
            "faces": {"h": {"unknown": ["phi", "t"], "guess": 60}, "fluid_temperature": 20},
        },
        "measurements": {"noise": 0.5},
        "plan": {"candidates": candidates, "choose": 5},
    }
    chosen = inverse_fem.plan(case(keys)).sensors
    assert len(chosen) == 5 and all(float(name.split()[0]) >= 30 for name in chosen)
