"""Each flaw of a log, on a wall with several sensors and on a steady tube. The clean twin is the reference."""

import numpy as np
import pytest
from scipy.signal import lfilter
from support import ROD, STEEL

import inverse_fem
from benchmarks.experiments import (
    ANGLES,
    case,
    changed,
    estimate,
    recorded,
    relative_error,
    smooth_h,
    tube,
    tube_temperatures,
    write_log,
)

NAMES, NOISE = "abcd", 0.1
WALL = {
    "geometry": {"kind": "wall", "thickness": 0.012},
    "material": STEEL,
    "time": {"initial_temperature": 150},
    "surface": {"front": {"h": {"unknown": ["t"]}, "fluid_temperature": 20}},
    "measurements": {
        "sensors": [{"name": n, "x": x} for n, x in zip(NAMES, (0.001, 0.003, 0.006, 0.011), strict=True)]
    },
}
TRUTH = {"surface.front.h": {"expr": "1500 + 500*sin(t/6)"}}
TIMES = np.arange(2.0, 38)


@pytest.fixture(scope="module")
def exact():
    result = inverse_fem.simulate(case(WALL, TRUTH | {"time.end": 40, "time.interval": 0.5, "mesh.refine": 2}))
    return result.times, np.transpose(list(result.temperatures.values()))


def fitted(folder, exact, spoil, changes=None):
    times, readings = exact[0], exact[1] + NOISE * np.random.default_rng(1).standard_normal(exact[1].shape)
    spoil(times, readings)
    log = write_log(folder / "log.csv", {"time": times} | dict(zip(NAMES, readings.T, strict=True)))
    return estimate(WALL, {"measurements.file": log} | (changes or {}))


def error(result):
    return relative_error(result.sample(t=TIMES)["front.h"], 1500 + 500 * np.sin(TIMES / 6))


def test_a_clean_log_has_no_flaw(tmp_path, exact):
    result = fitted(tmp_path, exact, lambda t, r: None)
    assert not result.warnings and error(result) < 0.005 and result.summary["model_error"] is None
    assert not any(result.summary["flaws"].values())


def test_spikes_are_set_aside_and_counted(tmp_path, exact):
    places = [3, 20, 21, 22, 47, 70], [0, 1, 1, 1, 3, 0]

    def spoil(times, readings):
        readings[places] += [4, -30, -25, -28, 900, 1.5]

    result = fitted(tmp_path, exact, spoil)
    assert result.summary["flaws"]["spikes"] == 6 and result._details["set aside"][places].all()
    assert error(result) < 0.005


FAULTS = {
    "came loose": lambda t, r: np.where(t < 15, r, 20 + (r - 20) * np.exp(-(t - 15) / 1.5)),
    "stuck": lambda t, r: np.where(t < 15, r, r[29]),
    "stuck, with noise": lambda t, r: np.where(t < 15, r, r[29] + NOISE * np.sin(40 * t**2)),
    "strays, by drifting": lambda t, r: r + 0.25 * np.maximum(t - 15, 0),
    "strays, by wandering": lambda t, r: r + (t >= 15) * np.cumsum(np.random.default_rng(0).normal(0, 3, len(t))),
    "has its polarity reversed": lambda t, r: 40 - r,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_sensor_is_named_dated_and_left_out(tmp_path, exact, fault):
    def spoil(times, readings):
        readings[:, 1] = FAULTS[fault](times, readings[:, 1])

    result = fitted(tmp_path, exact, spoil)
    assert result.summary["flaws"]["failed_sensors"] == {"b": pytest.approx(0 if "polarity" in fault else 15, abs=1.6)}
    (warning,) = result.warnings
    assert "'b'" in warning and fault.partition(",")[0] in warning
    assert result.converged and error(result) < 0.006


def test_screening_can_be_turned_off(tmp_path, exact):
    def spoil(times, readings):
        readings[:, 1] = FAULTS["strays, by drifting"](times, readings[:, 1])

    result = fitted(tmp_path, exact, spoil, {"inversion.screening": False})
    assert not result.summary["flaws"]["failed_sensors"] and any("'b' is at odds" in text for text in result.warnings)


def test_crossed_wires_are_named_with_the_keys_that_mend_them(tmp_path, exact):
    def spoil(times, readings):
        readings[:, [0, 2]] = readings[:, [2, 0]]

    result = fitted(tmp_path, exact, spoil)
    (warning,) = result.warnings
    assert 'measurements.sensors.1.column = "c" and measurements.sensors.3.column = "a"' in warning
    assert error(result) < 0.005
    sensors = [s | {"column": c} for s, c in zip(WALL["measurements"]["sensors"], "cbad", strict=True)]
    assert not fitted(tmp_path, exact, spoil, {"measurements.sensors": sensors}).warnings


def test_crossed_wires_on_a_steady_tube(tmp_path):
    temperatures = tube_temperatures()
    temperatures[[2, 9]] = temperatures[[9, 2]]
    result = estimate(tube(tmp_path, temperatures))
    assert result.summary["flaws"]["crossed"] == [["TC3", "TC10"]]
    assert relative_error(result.sample(phi=ANGLES)["outer.h"], smooth_h(ANGLES)) < 0.02


@pytest.mark.parametrize(("height", "width"), [(400, 3), (-120, 4)])
def test_a_narrow_peak_over_one_sensor_is_no_fault(tmp_path, height, width):
    def h(phi):
        return 160 + height * np.exp(-(((phi - 70) / width) ** 2))

    result = estimate(tube(tmp_path, tube_temperatures(h, radius=0.015), noise=0.02, radius=0.015))
    assert not any(result.summary["flaws"].values()) and not any("at odds" in text for text in result.warnings)
    assert (result.sample(phi=70)["outer.h"] - 160) / height > 0.25  # it is narrower than the sensor is deep


def test_a_spike_among_steady_repeats(tmp_path):
    rows = np.tile(tube_temperatures(), (12, 1))
    rows[4, 6] += 30
    result = estimate(tube(tmp_path, rows), {"measurements.noise": None})
    assert result.summary["flaws"]["spikes"] == 1 and not result.warnings
    assert result.summary["noise"]["used"] == pytest.approx(0.05, rel=0.3)


def test_a_wrong_conductivity_is_found_and_is_neither_noise_nor_a_sensor_s_fault(tmp_path, exact):
    result = fitted(tmp_path, exact, lambda t, r: None, {"material.conductivity": 16.5})
    assert result.summary["noise"]["used"] == pytest.approx(NOISE, rel=0.25) and result.summary["model_error"] is None
    errors = {key: own["correction"] for key, own in result.summary["corrected_inputs"].items()}
    diffusivity = 16.5 * (1 + errors["material.conductivity"]) / (1 + errors["material.specific_heat"])
    assert diffusivity == pytest.approx(15, rel=0.01) and not result.summary["flaws"]["failed_sensors"]
    band, truth = result.sample(t=TIMES, overall=True), 1500 + 500 * np.sin(TIMES / 6)
    assert np.mean((band["front.h_low"] < truth) & (truth < band["front.h_high"])) > 0.9


def test_filtered_noise_is_not_taken_for_h(tmp_path, exact):
    def spoil(times, readings):
        white = np.random.default_rng(2).standard_normal(readings.shape)
        readings[:] = exact[1] + 0.2 * lfilter([0.6], [1, -0.8], white, axis=0)

    result = fitted(tmp_path, exact, spoil)
    assert result.summary["model_error"]["std"] == pytest.approx(0.2, rel=0.35)
    band, truth = result.sample(t=TIMES), 1500 + 500 * np.sin(TIMES / 6)
    assert error(result) < 0.012 and np.mean((band["front.h_low"] < truth) & (truth < band["front.h_high"])) > 0.85


def test_a_column_of_uncertainties_weighs_each_reading(tmp_path):
    keys = recorded(tmp_path, ROD, {"surface.side.h": 1500}, 0.0, end=20, interval=0.25)
    times, readings = np.loadtxt(keys["measurements"]["file"], delimiter=",", skiprows=1).T
    spread = np.where(times < 10, 0.02, 2.0)
    noisy = readings + spread * np.random.default_rng(0).standard_normal(len(times))
    log = write_log(tmp_path / "log.csv", {"time": times, "skin": noisy, "U": spread})
    result = estimate(
        changed(keys, {"measurements.file": log, "measurements.noise": {"column": "U"}}), {"surface.side.h.unknown": []}
    )
    h = result.estimates["side.h"]
    assert not result.warnings and h.low < 1500.3 and h.high > 1499.7 and h.high - h.low < 1
