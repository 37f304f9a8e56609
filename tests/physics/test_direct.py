"""The direct problem against manufactured and closed-form solutions."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import i0, i1, j0, j1, jn_zeros, k0, k1
from support import ROD, STEEL, experiment

from benchmarks.experiments import ANGLES, case, changed, smooth_h, tube, tube_temperatures, write_log
from inverse_fem import simulate
from inverse_fem.case.expressions import parse
from inverse_fem.physics.solving import solve

UNIT = {"conductivity": 2, "density": 3, "specific_heat": 1}
# T = f(space) g(t), with minus the Laplacian of f, and each body's boundary conditions.
WAVE, RADIAL = "sin(x + 0.3)*cos(2*y)", "cos(r)*cos(2*z)"
BODIES = {
    "plane": ({"kind": "tube", "inner_radius": 0.5, "outer_radius": 1}, WAVE, f"5*{WAVE}", "inner"),
    "thin": ({"kind": "plate", "length": 1, "width": 0.8, "thickness": 0.1}, WAVE, f"5*{WAVE}", "left"),
    "axisymmetric": (
        {"kind": "finned_tube", "inner_radius": 0.5, "outer_radius": 1.2, "length": np.pi / 2},
        RADIAL,
        f"(5*{RADIAL} + sin(r)/r*cos(2*z))",
        "inner",
    ),
}


def manufactured(body, transient):
    geometry, shape, curvature, imposed = BODIES[body]
    pulse, rate = ("exp(-t)", "-exp(-t)") if transient else ("1", "0")
    exact = f"{shape}*{pulse}"
    source = f"3*{shape}*{rate} + 2*{curvature}*{pulse}"
    slope = {"plane": "(x*cos(x + 0.3)*cos(2*y) - 2*y*sin(x + 0.3)*sin(2*y))/r", "axisymmetric": "-sin(r)*cos(2*z)"}
    surface = {imposed: {"temperature": {"expr": exact}}}
    if body == "thin":
        surface[imposed]["on"] = ["left", "right", "top"]
        surface["faces"] = {"h": {"expr": "1 + x"}, "fluid_temperature": 0}
        source += f" + 2*(1 + x)/0.1*{exact}"
    else:
        surface["outer"] = {"h": 4, "fluid_temperature": {"expr": f"{exact} + 2/4*{slope[body]}*{pulse}"}}
    keys = {"geometry": geometry, "material": UNIT | {"source": {"expr": source}}, "surface": surface}
    return keys | (
        {"time": {"initial_temperature": {"expr": shape}, "end": 1, "interval": 1}} if transient else {}
    ), exact


def error(keys, exact, changes):
    found = experiment(keys, changes)
    *_, (_, time, state) = solve(found.model).observed()
    truth = parse(exact)(found.domain.body.coordinates(found.model.space.points) | {"t": time})
    return np.sqrt(np.mean((state - truth) ** 2)), found.model.space.size


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize(("order", "least"), [(1, 1.85), (2, 2.7)])
def test_convergence_in_space(body, order, least):
    options = ({"mesh": {"order": order, "size": 0.05 * order, "refine": refine}} for refine in (1, 3))
    (coarse, few), (fine, many) = (error(*manufactured(body, False), changes) for changes in options)
    assert 2 * np.log(coarse / fine) / np.log(many / few) > least


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize(("scheme", "order"), [("sdirk2", 2), ("crank_nicolson", 2), ("implicit_euler", 1)])
def test_convergence_in_time(body, scheme, order):
    keys, exact = manufactured(body, True)

    def final(steps):
        found = experiment(keys, {"mesh.size": 0.1, "time.step": 1 / steps, "time.scheme": scheme})
        return list(solve(found.model).observed())[-1][2]

    a, b, c = map(final, (100, 200, 400))
    assert np.log2(np.linalg.norm(a - b) / np.linalg.norm(b - c)) == pytest.approx(order, abs=0.2)
    assert error(keys, exact, {"mesh.size": 0.05, "time.step": 0.02, "time.scheme": scheme})[0] < 2e-3 / order**4


def test_bessel_fin():
    base, tip, radii, m = 0.0125, 0.04, np.array([0.0125, 0.02, 0.04]), np.sqrt(2 * 60 / (15 * 0.001))
    keys = {
        "geometry": {"kind": "fin", "inner_radius": base, "outer_radius": tip, "thickness": 0.001, "symmetry": "half"},
        "material": {"conductivity": 15},
        "surface": {"base": {"temperature": 80}, "faces": {"h": 60, "fluid_temperature": 20}},
        "measurements": {"sensors": [{"name": str(r), "r": r, "phi": 33} for r in radii]},
    }
    result = simulate(case(keys))
    scale = i0(m * base) * k1(m * tip) + k0(m * base) * i1(m * tip)
    exact = 20 + 60 * (i0(m * radii) * k1(m * tip) + k0(m * radii) * i1(m * tip)) / scale
    efficiency = 2 * base / (m * (tip**2 - base**2)) * (k1(m * base) * i1(m * tip) - i1(m * base) * k1(m * tip)) / scale
    faces = result.summary["surfaces"]["faces"]
    assert np.ravel(list(result.temperatures.values())) == pytest.approx(exact, abs=0.02)
    assert faces["fin_efficiency"] == pytest.approx(efficiency, rel=5e-4)
    assert faces["heat_rate"] == pytest.approx(efficiency * 60 * 60 * 2 * np.pi * (tip**2 - base**2), rel=5e-4)
    assert result.summary["surfaces"]["base"]["heat_rate"] == pytest.approx(-faces["heat_rate"], rel=1e-9)


def test_tube_agrees_with_the_fourier_series(tmp_path):
    h = write_log(tmp_path / "h.csv", {"phi": np.arange(181), "h": smooth_h(np.arange(181))})
    for radius in (0.014, 0.016):
        result = simulate(case(tube(tmp_path, radius=radius), {"surface.outer.h": {"table": h}}))
        assert np.ravel(list(result.temperatures.values())) == pytest.approx(tube_temperatures(radius=radius), abs=3e-3)
    assert len(result.temperatures) == len(ANGLES)


@pytest.mark.parametrize("length", [None, 0.02])
def test_sudden_quench_at_uneven_instants(tmp_path, length):
    times, biot = np.array([0, 0.3, 0.5, 1.7, 2, 5, 5.1, 12]), 4.0
    roots = np.array(
        [brentq(lambda b: b * j1(b) - biot * j0(b), z - 2.3, z) for z in jn_zeros(0, 1)]
        + [
            brentq(lambda b: b * j1(b) - biot * j0(b), a, z)
            for a, z in zip(jn_zeros(1, 60), jn_zeros(0, 61)[1:], strict=True)
        ]
    )
    weights = 2 * j1(roots) * j0(0.9 * roots) / (roots * (j0(roots) ** 2 + j1(roots) ** 2))
    exact = 20 + 380 * np.exp(-np.outer(times, roots**2) * 15 / (7900 * 480) / 1e-4) @ weights
    log = write_log(tmp_path / "log.csv", {"time": times, "skin": exact})
    changes = {"surface.side.h": biot * 1500, "measurements.file": log}
    if length:
        changes |= {"geometry.length": length, "measurements.sensors": [{"name": "skin", "r": 0.009, "z": 0.007}]}
    assert simulate(case(ROD, changes)).temperatures["skin"][1:] == pytest.approx(exact[1:], abs=0.25)


def test_a_simulation_is_not_held_to_the_recorded_readings(tmp_path):
    changes = {
        "surface.outer.h": 0,
        "surface.inner.temperature": 21,
        "measurements.sensors": [{"name": "new", "r": 0.01, "phi": 0}],
    }
    assert simulate(case(tube(tmp_path), changes)).temperatures["new"] == pytest.approx(21)


def test_enthalpy_is_conserved_through_a_peak_in_heat_capacity():
    keys = {
        "geometry": {"kind": "wall", "thickness": 0.002},
        "material": STEEL | {"specific_heat": {"expr": "500 + 4000*exp(-((T - 100)/5)**2)"}},
        "time": {"initial_temperature": 20, "end": 40, "interval": 2, "step": 1},
        "surface": {"front": {"flux": {"expr": "max(0, 4e4*(1 - abs(t - 5)/5))*10"}}},
        "measurements": {"sensors": [{"name": "back", "x": 0.002}]},
    }
    supplied = 4e5 * 5 / (7900 * 0.002)
    final = 20 + (supplied - 4000 * 5 * np.sqrt(np.pi)) / 500
    assert simulate(case(keys)).temperatures["back"][-1] == pytest.approx(final, abs=1e-4)


def test_layers_conductivity_and_radiation_in_series():
    keys = {
        "geometry": {
            "kind": "wall",
            "layers": [{"thickness": 0.002, "material": "a"}, {"thickness": 0.01, "material": "b"}],
        },
        "material": {"a": {"conductivity": 0.5}, "b": {"conductivity": {"expr": "1 + 0.01*T"}}},
        "surface": {"front": {"flux": 5000}, "back": {"emissivity": 0.8, "surroundings_temperature": "300 K"}},
        "measurements": {"sensors": [{"name": "front", "x": 0}]},
    }
    back = (5000 / (0.8 * 5.670374419e-8) + 300**4) ** 0.25 - 273.15
    joint = brentq(lambda t: t + 0.005 * t**2 - back - 0.005 * back**2 - 5000 * 0.01, 0, 1000)
    result = simulate(case(keys))
    assert result.temperatures["front"][0] == pytest.approx(joint + 5000 * 0.002 / 0.5, abs=1e-4)
    assert result.summary["surfaces"]["back"]["radiation"] == pytest.approx(5000)


@pytest.mark.parametrize(
    ("geometry", "surface", "area"),
    [
        (
            {"kind": "tube", "section": "square", "inner_side": 0.01, "outer_side": 0.02, "symmetry": "half"},
            "outer",
            0.08,
        ),
        (
            {"kind": "tube", "section": "ellipse", "inner_radius": 0.005, "outer_semi_axes": [0.01, 0.02]},
            "outer",
            0.0968845,
        ),
        (
            {
                "kind": "finned_tube",
                "inner_radius": 0.01,
                "outer_radius": 0.012,
                "fin_radius": 0.02,
                "fin_thickness": 0.002,
                "fin_pitch": 0.01,
            },
            "outer",
            2 * np.pi * (0.012 * 0.008 + 0.02**2 - 0.012**2),
        ),
        ({"kind": "rod", "radius": 0.01, "length": 0.03}, "top", np.pi * 1e-4),
        (
            {
                "kind": "plate",
                "length": 0.04,
                "width": 0.03,
                "thickness": 0.001,
                "holes": [{"x": 0.02, "y": 0, "radius": 0.005}],
            },
            "holes",
            np.pi * 0.005 * 0.001,
        ),
    ],
)
def test_totals_are_for_the_whole_body(geometry, surface, area):
    keys = {"geometry": geometry, "material": STEEL, "time": {"initial_temperature": 20, "end": 1, "interval": 1}}
    result = simulate(case(changed(keys, {f"surface.{surface}.flux": 100})))
    assert result.summary["surfaces"][surface]["heat_rate"] == pytest.approx(-100 * area, rel=1e-4)
