"""Unknown temperatures, offsets and properties, and h in T and space, each recovered from a closed form."""

import numpy as np
import pytest
from scipy.special import erfc
from support import STEEL, assert_two_ranks_agree

import inverse_fem
from benchmarks.experiments import case, changed, estimate, relative_error, write_log
from inverse_fem import InputError

L, DIFFUSIVITY = 0.02, 15 / (7900 * 480)
WALL = {"geometry": {"kind": "wall", "thickness": L}, "material": STEEL}


def measured(folder, keys, places, readings, times=None, noise=0.02):
    """Attach sensors at the places, and a log of their readings with noise added."""
    readings = np.atleast_2d(readings) + noise * np.random.default_rng(0).standard_normal(np.shape(readings))
    sensors = [{"name": f"T{number}"} | place for number, place in enumerate(places)]
    columns = {sensor["name"]: column for sensor, column in zip(sensors, readings.T, strict=True)}
    log = write_log(folder / "log.csv", ({} if times is None else {"time": times}) | columns)
    return keys | {"measurements": {"file": log, "sensors": sensors, "noise": noise}}


def along_x(x):
    return [{"x": float(at)} for at in x]


def initial_temperature(folder):
    """Two cosine modes decay in an insulated wall."""

    def exact(x, t=0):
        decay = DIFFUSIVITY * (np.pi / L) ** 2 * t
        return 50 + 10 * np.cos(np.pi * x / L) * np.exp(-decay) + 4 * np.cos(2 * np.pi * x / L) * np.exp(-4 * decay)

    x, times = np.array([0, 0.006, 0.014, L]), np.linspace(0, 20, 41)
    keys = WALL | {"time": {"initial_temperature": {"unknown": ["x"], "guess": 40}}}
    return measured(folder, keys, along_x(x), exact(x, times[:, None]), times), "time.initial_temperature", exact, 0.003


def surface_temperature_in_time(folder):
    """A half-space whose surface follows a triangle, as a sum of ramps."""

    def ramp(x, t):
        t = np.maximum(t, 1e-12)
        u = x / (2 * np.sqrt(DIFFUSIVITY * t))
        return t * ((1 + 2 * u**2) * erfc(u) - 2 * u * np.exp(-(u**2)) / np.sqrt(np.pi))

    def exact(t, x=0):
        return 20 + 10 * (ramp(x, t - 1) - 2 * ramp(x, t - 4) + ramp(x, t - 7))

    times = np.linspace(0, 10, 51)
    keys = changed(WALL, {"surface.front.temperature": {"unknown": ["t"], "guess": 30}, "time.initial_temperature": 20})
    return (
        measured(folder, keys, along_x([0.001]), exact(times[:, None], 0.001), times),
        "front.temperature",
        exact,
        0.01,
    )


def surface_temperature_in_space_and_time(folder):
    """A mode that grows in an insulated plate: cos(πx/L) cosh(m(W - y)) exp(st), with m² = (π/L)² + s/a."""
    width, rate = 0.005, 0.1
    m = np.sqrt((np.pi / L) ** 2 + rate / DIFFUSIVITY)

    def exact(x, t, y=0):
        return 50 + 5 * np.cos(np.pi * x / L) * np.cosh(m * (width - y)) * np.exp(rate * t)

    x, times = np.linspace(0, L, 6), np.linspace(0, 10, 21)
    keys = {
        "geometry": {"kind": "plate", "length": L, "width": width, "thickness": 0.001},
        "material": STEEL,
        "surface": {"bottom": {"temperature": {"unknown": ["x", "t"], "guess": 40, "regularisation": "smooth"}}},
        "time": {"initial_temperature": {"expr": f"50 + 5 * cos(pi * x / {L}) * cosh({m} * ({width} - y))"}},
    }
    places = [place | {"y": 0.001} for place in along_x(x)]
    return measured(folder, keys, places, exact(x, times[:, None], 0.001), times), "bottom.temperature", exact, 0.005


def steady_surface_temperature(folder):
    """A harmonic in a tube whose outside is insulated."""

    def exact(phi, r=0.01):
        return 60 + 4 * (r / 0.015 + 0.015 / r) * np.cos(np.radians(phi))

    phi = np.arange(0, 360, 45.0)
    keys = {
        "geometry": {"kind": "tube", "inner_radius": 0.01, "outer_radius": 0.015},
        "material": {"conductivity": 15},
        "surface": {"inner": {"temperature": {"unknown": ["phi"], "guess": 50}}},
    }
    places = [{"r": 0.015, "phi": float(at)} for at in phi]
    return measured(folder, keys, places, exact(phi, 0.015)), "inner.temperature", exact, 0.002


def offset(folder):
    """One sensor on a pin with the cosh profile reads 1.5 K high, and h is unknown too."""
    x, m = np.linspace(0.02, 0.1, 5), np.sqrt(4 * 40 / (100 * 0.01))
    keys = {
        "geometry": {"kind": "pin", "length": 0.1, "diameter": 0.01},
        "material": {"conductivity": 100},
        "surface": {"base": {"temperature": 80}, "side": {"h": {"unknown": [], "guess": 20}, "fluid_temperature": 20}},
    }
    readings = 20 + 60 * np.cosh(m * (0.1 - x)) / np.cosh(m * 0.1) + [0, 0, 1.5, 0, 0]
    keys = measured(folder, keys, along_x(x), readings)
    keys["measurements"]["sensors"][2]["offset"] = {"unknown": [], "guess": 0}
    return keys, "sensor.T2.offset", lambda: 1.5, 0.03


def conducting_wall(names):
    surfaces = {"front": {"temperature": 20}, "back": {"flux": 2e5}}
    return changed(WALL, {"surface": surfaces, "material": {"conductivity": {"unknown": names, "guess": 20}}})


def conductivity_in_temperature(folder):
    """With k = 10 exp(T / 400), the Kirchhoff potential 4000 exp(T / 400) is linear in x."""
    x = np.linspace(0.002, L, 8)
    readings = 400 * np.log(np.exp(20 / 400) + 2e5 * x / 4000)
    keys = measured(folder, conducting_wall(["T"]), along_x(x), readings)
    return keys, "material.conductivity", lambda T: 10 * np.exp(T / 400), 0.01


def conductivity_along_x(folder):
    x = np.linspace(0.002, L, 8)
    keys = measured(folder, conducting_wall(["x"]), along_x(x), 20 + 2e5 * L / 10 * np.log1p(x / L))
    return keys, "material.conductivity", lambda x: 10 * (1 + x / L), 0.01


def specific_heat_in_temperature(folder):
    """An insulated body with a source, and c = 400 + T: its enthalpy rises in proportion to the time."""
    times = np.linspace(0, 100, 41)
    readings = np.sqrt(420**2 + 2 * 1e7 * times / 7900) - 400
    changes = {"material.specific_heat": {"unknown": ["T"], "guess": 300}, "material.source": 1e7}
    keys = changed(WALL, changes | {"time.initial_temperature": 20})
    keys = measured(folder, keys, along_x([0]), readings[:, None], times)
    return keys, "material.specific_heat", lambda T: 400 + T, 0.005


def h_in_temperature_and_space(folder):
    """Each place on a thin wire cools by itself. With h = a(x) (1 + θ / 200), θ / (θ + 200) decays exponentially."""
    x, times = np.linspace(0.1, 0.9, 5), np.linspace(0, 30, 31)
    part = 400 / 600 * np.exp(-np.outer(times, 60 + 40 * x) * 4 / (7900 * 480 * 0.001))
    h = {"unknown": ["x", "T"], "guess": 100, "resolution": {"x": 0.125, "T": 25}}
    keys = {
        "geometry": {"kind": "pin", "length": 1, "diameter": 0.001},
        "material": STEEL,
        "surface": {"side": {"h": h, "fluid_temperature": 20}},
        "time": {"initial_temperature": 420},
    }
    places = [place | {"time_constant": 0} for place in along_x(x)]
    keys = measured(folder, keys, places, 20 + 200 * part / (1 - part), times, noise=0.1)
    return keys, "side.h", lambda x, T: (60 + 40 * x) * (1 + (T - 20) / 200), 0.02


def incident_flux(folder):
    """A wall with one face to a heater. At 500 °C it sheds what it absorbs by radiation and convection."""
    shed = 0.9 * 5.670374419e-8 * (773.15**4 - 293.15**4) + 10 * 480
    front = {"emissivity": 0.9, "surroundings_temperature": 20, "h": 10, "fluid_temperature": 20}
    keys = WALL | {"material": {"conductivity": 15}}
    keys |= {"surface": {"front": front | {"incident_flux": {"unknown": [], "guess": 1e4}}}}
    return measured(folder, keys, along_x([L]), [500]), "front.incident_flux", lambda: shed / 0.9, 1e-3


EXPERIMENTS = [
    initial_temperature, surface_temperature_in_time, steady_surface_temperature,
    offset, conductivity_in_temperature, conductivity_along_x, specific_heat_in_temperature, h_in_temperature_and_space,
    incident_flux, pytest.param(surface_temperature_in_space_and_time, marks=pytest.mark.slow),
]  # fmt: skip


@pytest.mark.parametrize("make", EXPERIMENTS)
def test_it_is_recovered_within_its_bands_and_planned_for(tmp_path, make):
    keys, name, exact, tolerance = make(tmp_path)
    result = estimate(keys)
    found = result.estimates[name]
    truth = exact(**dict(zip(found.coordinates, np.meshgrid(*found.coordinates.values(), indexing="ij"), strict=True)))
    assert result.converged and not result.warnings
    assert relative_error(found.value, truth) < tolerance
    assert np.mean((found.low < truth) & (truth < found.high)) > 0.8
    assert np.all((found.overall_low <= found.low) & (found.high <= found.overall_high))
    assert 0 < inverse_fem.plan(case(keys)).summary[name]["half_width"]["least"] < 0.1 * np.max(truth)


def test_a_layer_s_unknown_spans_that_layer_alone(tmp_path):
    x, layers = np.linspace(0.012, 0.03, 7), [{"thickness": 0.01, "material": "a"}, {"thickness": L, "material": "b"}]
    keys = conducting_wall(["x"])
    keys |= {"geometry": {"kind": "wall", "layers": layers}, "material": {"a": STEEL, "b": keys["material"]}}
    readings = 20 + 2e5 * (0.01 / 15 + L / 10 * np.log1p((x - 0.01) / L))
    found = estimate(measured(tmp_path, keys, along_x(x), readings)).estimates["material.b.conductivity"]
    assert found.coordinates["x"][[0, -1]] == pytest.approx([0.01, 0.03])
    assert relative_error(found.value, 10 * (1 + (found.coordinates["x"] - 0.01) / L)) < 0.01


@pytest.mark.parametrize(
    ("make", "changes", "message"),
    [
        (initial_temperature, {"time.initial_temperature.unknown": ["x", "t"]}, "may vary only in space"),
        (surface_temperature_in_time, {"surface.front.temperature.unknown": ["T"]}, "but not with T"),
        (surface_temperature_in_time, {"surface.front.temperature.unknown": ["x"]}, "x is the same all over"),
        (conductivity_along_x, {"material.conductivity.unknown": ["x", "T"]}, "with T, or along one coordinate"),
        (specific_heat_in_temperature, {"material.specific_heat.unknown": ["x"]}, "may vary only with T"),
        (specific_heat_in_temperature, {"material.density": {"unknown": ["T"]}}, "density cannot vary"),
        (h_in_temperature_and_space, {"surface.side.h.unknown": ["t", "T"]}, "one coordinate in space at most"),
        (offset, {"measurements.rotation_column": 1}, "offset of 'T2' cannot be unknown"),
        (incident_flux, {"surface.front": {"incident_flux": 1}}, "incident_flux needs absorptivity or emissivity"),
        (incident_flux, {"surface.front": {"absorptivity": 1}}, "absorptivity needs incident_flux"),
        (incident_flux, {"surface.front.absorptivity": {"unknown": []}}, "no unique solution"),
        (conductivity_along_x, {"surface.back": {"temperature": 297}}, "no reading depends on this unknown"),
        (specific_heat_in_temperature, {"material.source": {"unknown": [], "guess": 1e7}}, "cannot tell .* apart"),
    ],
)
def test_misuse_and_what_the_readings_cannot_determine_are_refused(tmp_path, make, changes, message):
    with pytest.raises(InputError, match=message):
        estimate(make(tmp_path)[0], changes)


@pytest.mark.parametrize("make", [conductivity_along_x, conductivity_in_temperature, steady_surface_temperature])
def test_one_reading_leaves_a_curve_open_and_a_warning_says_so(tmp_path, make):
    keys, name, *_ = make(tmp_path)
    result = estimate(keys, {"measurements.sensors": keys["measurements"]["sensors"][-1:]})
    assert any(f"say little about {name}" in text for text in result.warnings)


def test_the_decay_of_an_unknown_profile_gives_the_conductivity(tmp_path):
    result = estimate(initial_temperature(tmp_path)[0], {"material.conductivity": {"unknown": [], "guess": 8}})
    assert result.estimates["material.conductivity"].value == pytest.approx(15, rel=0.01)


def test_a_given_absorptivity_takes_the_place_of_the_emissivity(tmp_path):
    keys, name, exact, _ = incident_flux(tmp_path)
    result = estimate(keys, {"surface.front.absorptivity": 0.3})
    assert result.estimates[name].value == pytest.approx(3 * exact(), rel=1e-3)
    assert result.summary["surfaces"]["front"]["irradiation"] == pytest.approx(-0.9 * exact(), rel=1e-3)
    assert result.summary["estimates"][name]["overall_budget"]["surface.front.absorptivity"] == pytest.approx(
        0.05 * 3 * exact(), rel=0.01
    )


@pytest.mark.slow
def test_two_ranks_give_the_same_estimates(tmp_path):
    cases = []
    for make in (initial_temperature, surface_temperature_in_time, offset, conductivity_in_temperature):
        (folder := tmp_path / make.__name__).mkdir()
        keys = make(folder)[0]
        cases.append(changed(keys, {"time.end": 2, "time.step": 0.5}) if "time" in keys else keys)
    assert_two_ranks_agree(tmp_path, cases)
