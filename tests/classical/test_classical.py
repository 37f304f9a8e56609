import numpy as np
import pytest
from support import PLATE, ROD, bump, filmed_plate

from benchmarks.experiments import (
    ANGLES,
    changed,
    estimate,
    recorded,
    relative_error,
    smooth_h,
    tube,
    tube_temperatures,
    write_log,
)
from inverse_fem import InputError
from inverse_fem.classical.series import SeriesTube

SERIES = {"inversion.method": "series"}
CENTRES = np.arange(5.0, 180, 10)
X, Y = np.meshgrid(np.arange(1.5, 29) / 1e3, np.arange(1.5, 19) / 1e3)
RADIATING = {"surface.faces.emissivity": 0.95, "surface.faces.surroundings_temperature": 20}


def test_the_series_with_uniform_h_is_the_logarithmic_profile():
    series, radii = SeriesTube(0.008, 0.016, 0.26), np.array([0.008, 0.012, 0.016])
    expected = 40 * np.log(radii / 0.008) / (np.log(2) + 0.26 / (150 * 0.016))
    assert series.exact(lambda phi: 150 + 0 * phi, 40, radii, np.ones(3)) == pytest.approx(expected)
    assert series.piecewise(np.full(18, 150), 40, radii, np.ones(3)) == pytest.approx(expected)


def test_sectors_converge_on_the_exact_series():
    def error(sectors):
        series = SeriesTube(0.008, 0.016, 0.26, sectors)
        drops = series.piecewise(smooth_h(np.degrees(series.centres)), 40, 0.014 + 0 * ANGLES, np.radians(ANGLES))
        return np.abs(60 - drops - tube_temperatures()).max()

    assert error(36) < error(18) / 3 < error(9) / 9


@pytest.mark.parametrize(
    "changes",
    [{}, {"inversion.end_terms": True}, {"surface.outer.h.regularisation": "gcv"}, {"measurements.noise": None}],
)
def test_series_inversion(tmp_path, changes):
    result = estimate(tube(tmp_path), SERIES | changes, tmp_path / "out")
    found = result.sample(phi=CENTRES)
    assert relative_error(found["outer.h"], smooth_h(CENTRES)) < 0.025
    assert np.mean((found["outer.h_low"] < smooth_h(CENTRES)) & (smooth_h(CENTRES) < found["outer.h_high"])) > 0.8
    assert result.summary["fit"]["rms_residual"] < 0.06
    assert {"report.html", "outer.h.csv", "result.nc", "fields.xdmf"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_series_with_an_asymmetric_profile(tmp_path):
    angles = np.arange(0.0, 360, 10)
    temperatures = tube_temperatures(lambda phi: smooth_h(phi - 40), angles=angles, mirrored=False)
    result = estimate(tube(tmp_path, temperatures, angles=angles), SERIES | {"geometry.symmetry": "none"})
    assert relative_error(result.sample(phi=angles)["outer.h"], smooth_h(angles - 40)) < 0.025


def turned_tube(folder, radii, drift):
    """One row for each angle of the tube, while the air warms."""
    air = 20 + drift * np.linspace(-1, 1, len(ANGLES))
    probes = {f"P{i}": 60 - (60 - tube_temperatures(radius=r)) * (60 - air) / 40 for i, r in enumerate(radii)}
    measurements = {
        "file": write_log(folder / "turned.csv", {"turn": ANGLES, "air": air} | probes),
        "sensors": [{"name": name, "r": r, "phi": 0} for name, r in zip(probes, radii, strict=True)],
        "rotation_column": "turn",
        "noise": 0.01,
    }
    return changed(tube(folder), {"measurements": measurements, "surface.outer.fluid_temperature": {"column": "air"}})


def test_series_corrects_for_drift(tmp_path):
    keys = turned_tube(tmp_path, [0.014], drift=1.0)
    corrected, ignored = (estimate(keys, SERIES | changes) for changes in ({}, {"surface.outer.fluid_temperature": 20}))
    assert relative_error(corrected.sample(phi=CENTRES)["outer.h"], smooth_h(CENTRES)) < 0.015
    assert relative_error(ignored.sample(phi=CENTRES)["outer.h"], smooth_h(CENTRES)) > 0.1
    assert any("drifts" in text for text in estimate(keys).warnings)


def test_series_matches_the_radii_of_probes(tmp_path):
    keys = turned_tube(tmp_path, [0.014, 0.0126], drift=0)
    keys["measurements"]["sensors"][1]["r"] = 0.012
    result = estimate(keys, SERIES | {"inversion.match_radii": True})
    assert result.summary["classical"]["matched_radii"] == pytest.approx({"P0": 0.014, "P1": 0.0126}, abs=1e-5)
    assert relative_error(result.sample(phi=CENTRES)["outer.h"], smooth_h(CENTRES)) < 0.015


def test_lumped_is_exact_where_its_assumptions_hold(tmp_path):
    times = np.arange(21) / 4
    frames = 20 + 30 * np.exp(-2 * 55 * times / (7900 * 480 * 0.0003))[:, None, None] * np.ones((20, 30))
    np.save(tmp_path / "frames.npy", frames)
    for method, tolerance in (("lumped", 1e-9), ("integral", 1e-4)):
        result = estimate(
            PLATE, {"camera.file": tmp_path / "frames.npy", "camera.noise": 0.01, "inversion.method": method}
        )
        assert result.estimates["faces.h"].value == pytest.approx(55, rel=tolerance)
        assert not result.warnings


@pytest.mark.parametrize("method", ["integral", "flux_first"])
@pytest.mark.parametrize(
    "heating", [{"incident_flux": 2000, "absorptivity": 0.5}, {"voltage": 2, "current": 5, "heated_area": 0.01}]
)
def test_every_kind_of_heating_counts(tmp_path, method, heating):
    """A plate that takes in 1,000 W/m2 on each face settles 20 K above the fluid if h is 50."""
    np.save(tmp_path / "frames.npy", np.full((3, 5, 8), 40.0))
    changes = {"camera.file": tmp_path / "frames.npy", "camera.noise": 0.01, "camera.pixel_size": 0.004}
    changes |= {"time.initial_temperature": 40, "surface.faces.flux": 0, "inversion.screening": False}
    changes |= {f"surface.faces.{key}": value for key, value in heating.items()} | {"inversion.method": method}
    assert np.median(estimate(PLATE, changes).estimates["faces.h"].value) == pytest.approx(50, rel=1e-3)


@pytest.mark.slow
def test_the_three_pixel_methods_on_steel(tmp_path):
    keys = filmed_plate(tmp_path, RADIATING)
    results = {
        method: estimate(keys, {"inversion.method": method}, tmp_path / method)
        for method in ("lumped", "integral", "flux_first")
    }
    errors = {
        method: relative_error(result.sample(x=X, y=Y)["faces.h"], bump(X, Y)) for method, result in results.items()
    }
    assert errors["lumped"] > 0.1 and errors["integral"] < 0.04 and errors["flux_first"] < 0.04
    assert sum("lumped method ignores" in text for text in results["lumped"].warnings) == 2
    terms = np.genfromtxt(tmp_path / "integral/faces.h.csv", delimiter=",", names=True)
    convection = terms["storage_Wm2"] + terms["conduction_Wm2"] - terms["radiation_Wm2"]
    assert convection == pytest.approx(2 * terms["facesh_Wm2K"] * (terms["wall_temperature_degC"] - 20), rel=0.05)


def test_beck_s_method_on_a_triangular_flux(tmp_path):
    """The data are Duhamel's sum of the closed-form response of a half-space to a ramp."""
    from scipy.special import erfc

    times, diffusivity = np.arange(0, 20.1, 0.25), 15 / (7900 * 480)

    def ramp(start):
        t = np.maximum(times - start, 1e-9)
        u = 0.002 / (2 * np.sqrt(diffusivity * t))
        third = ((1 + u**2) * np.exp(-(u**2)) / np.sqrt(np.pi) - u * (1.5 + u**2) * erfc(u)) / 6
        return 8 * np.sqrt(diffusivity) * t**1.5 * third / 15

    readings = 20 + 1e4 * (ramp(2) - 2 * ramp(8) + ramp(14)) + np.random.default_rng(0).normal(0, 0.02, len(times))
    keys = changed(
        ROD,
        {
            "geometry": {"kind": "wall", "thickness": 0.05},
            "time.initial_temperature": 20,
            "inversion.method": "sequential",
        },
    )
    keys["surface"] = {"front": {"flux": {"unknown": ["t"]}}}
    keys["measurements"] = {
        "file": write_log(tmp_path / "log.csv", {"time": times, "TC": readings}),
        "sensors": [{"name": "TC", "x": 0.002}],
    }
    found = estimate(keys).sample(t=times)
    assert relative_error(found["front.flux"], np.interp(times, [2, 8, 14], [0, 6e4, 0])) < 0.03
    quiet = times > 15.5
    assert np.std(found["front.flux"][quiet]) == pytest.approx(
        np.mean((found["front.flux_high"] - found["front.flux"])[quiet]) / 1.96, rel=0.5
    )


def test_beck_s_method_for_h(tmp_path):
    keys = recorded(tmp_path, ROD, {"surface.side.h": {"expr": "500 + 100*t"}}, 0.05, end=10, interval=0.25)
    found = estimate(keys, {"inversion.method": "sequential"}).sample(t=np.arange(1, 9))
    assert found["side.h"] == pytest.approx(500 + 100 * np.arange(1, 9), rel=0.04)


@pytest.mark.parametrize(
    ("changes", "need"),
    [
        (SERIES | {"material.conductivity": {"expr": "0.2 + T/1000"}}, "one constant conductivity"),
        (SERIES | {"surface.outer.flux": 10}, "no flux or radiation"),
        ({"inversion.method": "integral"}, "a camera"),
        ({"inversion.method": "sequential"}, "varies with t"),
    ],
)
def test_a_case_outside_a_method_s_assumptions_is_refused(tmp_path, changes, need):
    with pytest.raises(InputError, match=need):
        estimate(tube(tmp_path), changes)
