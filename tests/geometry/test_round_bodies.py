"""Spheres, layered rods and tubes, and tubes that are solved along their radius, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import j1, y1
from support import STEEL, assert_two_ranks_agree, experiment

import inverse_fem
from benchmarks.experiments import case, changed, estimate, write_log
from inverse_fem import InputError

LAYERS = [{"thickness": 0.004, "material": "core"}, {"thickness": 0.001, "material": "coat"}]
MATERIALS = {"core": {"conductivity": 10}, "coat": {"conductivity": 0.5}}
COOLED = {"h": 200, "fluid_temperature": 20}
TUBE = {
    "geometry": {"kind": "tube", "inner_radius": 0.005, "layers": LAYERS},
    "material": MATERIALS,
    "surface": {"inner": {"temperature": 100}, "outer": COOLED},
    "measurements": {"sensors": [{"name": "TC", "x": 0.0045, "y": 0.006}]},
}


def test_h_on_a_sphere_from_the_series_for_its_centre(tmp_path):
    radius, biot, times = 0.01, 900 * 0.01 / 15, np.linspace(0, 40, 41)
    roots = np.array(
        [brentq(lambda z: 1 - z / np.tan(z) - biot, n * np.pi + 1e-6, (n + 1) * np.pi - 1e-6) for n in range(40)]
    )
    weights = 4 * (np.sin(roots) - roots * np.cos(roots)) / (2 * roots - np.sin(2 * roots))
    left = np.r_[1, np.exp(-np.outer(15 / (7900 * 480) * times[1:] / radius**2, roots**2)) @ weights]
    keys = {
        "geometry": {"kind": "sphere", "radius": radius},
        "material": STEEL,
        "surface": {"outer": {"h": {"unknown": [], "guess": 500}, "fluid_temperature": 60}},
        "time": {"initial_temperature": 20},
        "measurements": {"sensors": [{"name": "TC", "r": 0}], "noise": 0.05},
        "flow": {"velocity": 1},
    }
    keys["measurements"]["file"] = write_log(tmp_path / "log.csv", {"time": times, "TC": 60 - 40 * left})
    result = estimate(keys)
    h, outer, flow = result.estimates["outer.h"], result.summary["surfaces"]["outer"], result.summary["flow"]
    assert h.value == pytest.approx(900, rel=1e-3) and h.overall_low < h.low < 900 < h.high < h.overall_high
    assert (outer["area"], outer["heat_rate_unit"]) == (pytest.approx(4 * np.pi * radius**2), "W")
    assert (flow["length"], flow["correlations"]) == (2 * radius, [])
    assert inverse_fem.plan(case(keys)).summary["outer.h"]["half_width"]["rms"] < 5


@pytest.mark.parametrize(("kind", "length"), [("sphere", None), ("rod", None), ("rod", 0.006)])
def test_a_heated_core_in_a_coat(kind, length):
    keys = {
        "geometry": {"kind": kind, "layers": LAYERS} | ({"length": length} if length else {}),
        "material": changed(MATERIALS, {"core.source": 1e7}),
        "surface": {"outer" if kind == "sphere" else "side": COOLED},
        "measurements": {"sensors": [{"name": "TC", "r": 0} | ({"z": 0.002} if length else {})]},
    }
    if kind == "sphere":
        heat, coat, area = (
            1e7 * 4 / 3 * np.pi * 0.004**3,
            (1 / 0.004 - 1 / 0.005) / (4 * np.pi * 0.5),
            4e-6 * np.pi * 25,
        )
    else:
        heat, coat, area = 1e7 * np.pi * 0.004**2, np.log(5 / 4) / (2 * np.pi * 0.5), 2 * np.pi * 0.005
    rise = heat * (coat + 1 / (200 * area)) + 1e7 * 0.004**2 / (10 * (6 if kind == "sphere" else 4))
    assert inverse_fem.simulate(case(keys)).temperatures["TC"] == pytest.approx(20 + rise, abs=0.01)


@pytest.mark.parametrize(
    ("geometry", "axes", "tolerance"),
    [
        ({}, "r", 1e-5),
        ({"length": 0.004, "symmetry": "half"}, "r", 1e-5),
        ({"radial": False}, "xy", 1e-4),
        ({"radial": False, "symmetry": "half"}, "xy", 1e-4),
        ({"radial": False, "symmetry": "half", "length": 0.004}, "xyz", 1e-3),
    ],
)
def test_a_layered_tube_is_resistances_in_series(geometry, axes, tolerance):
    keys = changed(TUBE, {f"geometry.{key}": value for key, value in geometry.items()})
    keys["measurements"]["sensors"][0] |= {"z": 0.001} if "length" in geometry else {}
    result = inverse_fem.simulate(case(keys, {"mesh.size": 0.004} if axes == "xyz" else {}))
    core, coat, film = np.array([np.log(9 / 5) / 10, np.log(10 / 9) / 0.5, 1 / (200 * 0.01)]) / (2 * np.pi)
    heat, outer = 80 / (core + coat + film), result.summary["surfaces"]["outer"]
    assert result.summary["model"]["axes"] == list(axes)
    assert outer["heat_rate"] == pytest.approx(heat * geometry.get("length", 1), rel=tolerance)
    assert outer["heat_rate_unit"] == ("W" if "length" in geometry else "W/m")
    assert result.temperatures["TC"] == pytest.approx(100 - heat * np.log(7.5 / 5) / (20 * np.pi), abs=80 * tolerance)


def test_a_borehole_gives_the_conductivity_of_the_ground(tmp_path):
    """Against the cylindrical source in an infinite medium."""
    bore, k, capacity, flux, times = 0.06, 2.5, 2.2e6, 130, np.linspace(0, 2e5, 41)

    def rise(time):
        def wave(u):
            return -np.expm1(-k / capacity * time / bore**2 * u**2) / (u**3 * (j1(u) ** 2 + y1(u) ** 2))

        return 4 * flux * bore / (np.pi**2 * k) * quad(wave, 0, np.inf, limit=200)[0]

    log = write_log(tmp_path / "log.csv", {"time": times, "wall": [12 + rise(time) for time in times]})
    keys = {
        "geometry": {"kind": "tube", "inner_radius": bore, "outer_radius": 2.9},
        "material": {"conductivity": {"unknown": [], "guess": 1}, "density": 2200, "specific_heat": 1000},
        "surface": {"inner": {"flux": flux}},
        "time": {"initial_temperature": 12},
        "measurements": {"file": log, "sensors": [{"name": "wall", "r": bore, "phi": 30}], "noise": 0.02},
    }
    result = estimate(keys)
    assert result.estimates["material.conductivity"].value == pytest.approx(k, rel=1e-3)
    assert result.summary["model"]["nodes"] < 100


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"surface.outer.h": {"expr": "200 + phi"}}, "surface.outer.h varies with phi"),
        ({"surface.outer.h": {"unknown": ["x"]}}, "surface.outer.h varies with x"),
        ({"material.core.conductivity": [10, 5]}, "material.core is orthotropic"),
        ({"zone.front.phi": [0, 60]}, "zone.front has a range of phi"),
        ({"measurements.sensors": [{"name": "TC", "x": {"value": 0.009, "std": 1e-4}, "y": 0}]}, "has a std"),
    ],
)
def test_what_keeps_a_tube_in_two_dimensions(changes, reason):
    assert experiment(TUBE, changes | {"mesh.size": 0.004}).domain.body.axes == ("x", "y")
    with pytest.raises(InputError, match=f"geometry.radial: .*{reason}"):
        experiment(TUBE, changes | {"geometry.radial": True})


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        ({"kind": "sphere"}, "either radius"),
        ({"kind": "rod", "radius": 0.01, "layers": LAYERS}, "either radius"),
        ({"kind": "tube", "inner_radius": 0.005, "outer_radius": 0.01, "layers": LAYERS}, "no other size"),
    ],
)
def test_a_round_body_has_one_size(geometry, message):
    with pytest.raises(InputError, match=message):
        case(TUBE, {"geometry": geometry})


@pytest.mark.slow
def test_two_ranks_agree_on_a_sphere_and_a_radial_tube_read_through_formulas(tmp_path):
    log = write_log(tmp_path / "log.csv", {"A": [95.0], "B": [96.0], "I [A]": [2.0]})
    sensors = [{"name": "TC", "r": 0.004, "expr": "(column('A') + column('B')) / 2"}]
    keys = changed(TUBE, {"measurements": {"file": log, "sensors": sensors, "noise": 0.05}})
    keys = changed(keys, {"surface.outer.h": {"unknown": []}, "material.core.source": {"expr": "5e6 * column('I')"}})
    sphere = changed(keys, {"geometry": {"kind": "sphere", "layers": LAYERS}, "surface.inner": None})
    tube = changed(keys, {"geometry.inner_radius": 0.001, "surface.inner": None})
    assert_two_ranks_agree(tmp_path, [sphere, tube])
