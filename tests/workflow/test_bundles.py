"""Tube bundles: named holes, series of zones, and campaigns with a law for each group."""

import csv
import json

import numpy as np
import pytest
from scipy.special import k0, k1

import inverse_fem
from benchmarks.experiments import case, estimate, tube, tube_temperatures, write_case, write_log
from inverse_fem import InputError
from inverse_fem.cli.main import main

RADIUS, THICKNESS, K, H = 0.004, 2e-4, 15, 100
PLATE_FIN = {
    "geometry": {
        "kind": "plate",
        "length": 0.12,
        "width": 0.03,
        "thickness": THICKNESS,
        "symmetry": "half",
        "holes": [{"x": 0.03, "y": 0, "radius": RADIUS, "name": "first"}, {"x": 0.09, "y": 0, "radius": RADIUS}],
    },
    "material": {"conductivity": K},
    "surface": {"faces": {"h": H, "fluid_temperature": 20}, "first": {"temperature": 80}, "holes": {"temperature": 50}},
}


def test_each_hole_passes_the_heat_of_an_infinite_annular_fin():
    surfaces = inverse_fem.simulate(case(PLATE_FIN)).summary["surfaces"]
    m = np.sqrt(2 * H / (K * THICKNESS))
    conductance = 2 * np.pi * RADIUS * THICKNESS * K * m * k1(m * RADIUS) / k0(m * RADIUS)
    rates = [-surfaces[name]["heat_rate"] for name in ("first", "holes")]
    assert rates == pytest.approx([60 * conductance, 30 * conductance], rel=2e-3)
    area = 2 * (0.12 * 0.06 - 2 * np.pi * RADIUS**2)
    assert surfaces["faces"]["fin_efficiency"] == pytest.approx(2 * conductance / (H * area), rel=2e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"surface.first": None}, "'first' has no condition"),
        ({"geometry.holes": [{"x": 0.03, "y": 0, "radius": RADIUS, "name": "top"}]}, "already names"),
        ({"zone.strip.x": {"step": "4 mm"}}, "strip.x: .*Add stop"),
        ({"zone.strip.x": {"step": 0, "stop": 1}}, "above 0"),
        ({"zone.strip.x": {"step": "1 um", "stop": 1}}, "over 400"),
        ({"zone.strip.x": {"steps": 1}}, "Did you mean 'step'"),
    ],
)
def test_misuse_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        case(PLATE_FIN, changes)


def test_a_series_of_sectors_gives_the_mean_of_each(tmp_path):
    keys = tube(tmp_path, tube_temperatures(lambda phi: 170 + 50 * np.cos(np.radians(phi))), noise=0.01)
    zones = estimate(keys, {"zone.sector.phi": {"step": 30}}).summary["estimates"]["outer.h"]["zones"]
    assert list(zones) == [f"sector {low} to {low + 30} deg" for low in range(0, 180, 30)]
    exact = 170 + 50 * np.diff(np.sin(np.radians(np.arange(0, 181, 30)))) / np.radians(30)
    assert [zone["value"] for zone in zones.values()] == pytest.approx(exact, rel=0.01)
    strips = case(PLATE_FIN, {"zone.s": {"x": {"start": "1 cm", "step": "4 cm", "stop": 0.08}, "y": [0, 0.01]}}).zone
    assert {name: (*zone.x, *zone.y) for name, zone in strips.items()} == {
        "s 10 to 50 mm": (0.01, 0.05, 0, 0.01),
        "s 50 to 80 mm": (0.05, 0.08, 0, 0.01),
    }


@pytest.mark.slow
def test_a_campaign_keeps_its_keys_and_fits_a_law_to_each_group(tmp_path):
    """Pins with the cosh profile, whose h goes as another power of the speed in each arrangement."""
    x, laws, lines = np.linspace(0.02, 0.1, 3), {"inline": (20, 0.63), "staggered": (30, 0.55)}, []
    for arrangement, (factor, power) in laws.items():
        for speed in (2, 4, 8):
            m = np.sqrt(4 * factor * speed**power / (100 * 0.01))
            read = 20 + 60 * np.cosh(m * (0.1 - x)) / np.cosh(m * 0.1)
            log = write_log(tmp_path / f"{arrangement}{speed}.csv", {f"T{i}": [T] for i, T in enumerate(read)})
            lines.append(f"{log},{arrangement},{speed}")
    air = {"conductivity": 0.026, "kinematic_viscosity": 1.5e-5, "prandtl": 0.7}
    keys = {
        "geometry": {"kind": "pin", "length": 0.1, "diameter": 0.01},
        "material": {"conductivity": 100},
        "surface": {"base": {"temperature": 80}, "side": {"h": {"unknown": []}, "fluid_temperature": 20}},
        "measurements": {"sensors": [{"name": f"T{i}", "x": at} for i, at in enumerate(x)], "noise": 0.01},
        "flow": {"transverse_pitch": 0.02, "longitudinal_pitch": 0.02, **air},
    }

    def study(header, rows):
        (tmp_path / "runs.csv").write_text("\n".join([header, *rows]))
        words = ["campaign", write_case(tmp_path / "case.toml", keys), "--runs", tmp_path / "runs.csv"]
        assert main([*map(str, words), "-o", str(tmp_path / "out")]) == 0
        return json.loads((tmp_path / "out/campaign.json").read_text())

    found = study("log,flow.arrangement,flow.velocity [m/s]", lines)
    assert found["law"] is None
    assert {group["name"]: group["law"]["n"]["value"] for group in found["groups"]} == pytest.approx(
        {f"arrangement = {name}": power for name, (_, power) in laws.items()}, abs=1e-3
    )
    with (tmp_path / "out/campaign.csv").open() as stream:
        rows = [f"{row['flow.arrangement']},{row['flow.velocity [m/s]']}" for row in csv.DictReader(stream)]
    assert rows == [line.partition(",")[2] for line in lines]
    pooled = study("log,flow.arrangement,flow.velocity [m/s],group", [f"{line},all" for line in lines])
    assert pooled["law"]["runs"] == 6 and pooled["law"]["scatter"] > 0.1
