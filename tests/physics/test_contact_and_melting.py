"""Contacts, latent heat and lagging sensors, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc, erfcx
from support import STEEL, run

import inverse_fem
from benchmarks.experiments import case, changed, estimate, recorded, relative_error, write_case
from inverse_fem import InputError

PRESS = {
    "geometry": {"kind": "wall", "layers": [{"thickness": 0.02, "material": m} for m in ("blank", "die")]},
    "material": {"blank": STEEL | {"initial_temperature": 820}, "die": STEEL},
    "time": {"initial_temperature": 20},
    "contact": {"joint": {"between": ["blank", "die"], "h": 3000}},
    "measurements": {"sensors": [{"name": "blank", "x": 0.019}, {"name": "die", "x": 0.022}]},
}


def test_two_half_spaces_in_contact():
    """By symmetry each is cooled, or heated, through 2h by a fluid at the mean temperature."""
    result = inverse_fem.simulate(
        case(PRESS, {"time.end": 5, "time.interval": 0.25, "time.step": 0.02, "mesh.refine": 2})
    )
    depth = np.sqrt(15 / 7900 / 480 * result.times[1:])
    for name, x, sign in (("blank", 0.001, -1), ("die", 0.002, 1)):
        z = x / 2 / depth
        change = 400 * (erfc(z) - np.exp(-(z**2)) * erfcx(z + 6000 / 15 * depth))
        assert result.temperatures[name][1:] == pytest.approx(420 - sign * (400 - change), abs=0.15)


SLEEVE = """SetFactory("OpenCASCADE");
For i In {1:3}
  Circle(i) = {0, 0, 0, 5*i}; Curve Loop(i) = {i};
EndFor
Plane Surface(2) = {2, 1}; Plane Surface(3) = {3, 2};
Physical Surface("pipe") = {2}; Physical Surface("sleeve") = {3};
Physical Curve("bore") = {1}; Physical Curve("skin") = {3};
Mesh.MeshSizeMax = 1.5;
"""


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_sleeve_on_a_user_s_mesh_is_three_resistances_in_series(tmp_path, ranks):
    (tmp_path / "sleeve.geo").write_text(SLEEVE)
    rate = 2 * np.pi * 80 / (np.log(2) / 15 + 1 / (2000 * 0.01) + np.log(1.5) / 40)
    readings = [100 - rate * np.log(1.6) / (2 * np.pi * 15), 20 + rate * np.log(1.25) / (2 * np.pi * 40)]
    (tmp_path / "log.csv").write_text("a,b\n{},{}\n".format(*readings))
    keys = {
        "geometry": {"kind": "mesh", "file": "sleeve.geo", "unit": "mm", "model": "plane"},
        "material": {"pipe": {"conductivity": 15}, "sleeve": {"conductivity": 40}},
        "surface": {"bore": {"temperature": 100}, "skin": {"temperature": 20}},
        "contact": {"fit": {"between": ["pipe", "sleeve"], "h": {"unknown": []}}},
        "measurements": {
            "file": "log.csv",
            "noise": 0.01,
            "sensors": [{"name": "a", "r": 0.008, "phi": 30}, {"name": "b", "r": 0.012, "phi": 200}],
        },
    }
    done = run("estimate", write_case(tmp_path / "case.toml", keys), "-o", tmp_path / "out", ranks=ranks)
    assert done.returncode == 0, done.stderr
    result = inverse_fem.load_result(tmp_path / "out")
    assert result.estimates["fit.h"].value == pytest.approx(2000, rel=2e-3)
    assert result.summary["surfaces"]["fit"]["heat_rate"] == pytest.approx(rate, rel=2e-3)


def test_a_contact_at_a_fin_s_root_carries_what_the_fin_sheds():
    keys = {
        "geometry": {"kind": "finned_tube", "inner_radius": 0.008, "outer_radius": 0.01}
        | {"fin_radius": 0.025, "fin_thickness": 0.001, "fin_pitch": 0.004},
        "material": {"conductivity": 1e6},
        "surface": {"inner": {"temperature": 100}, "tip": {"h": 500, "fluid_temperature": 20}},
        "contact": {"root": {"between": ["tube", "fin"], "h": 2000}},
    }
    surfaces = inverse_fem.simulate(case(keys)).summary["surfaces"]
    expected = 80 * 2 * np.pi * 0.001 / (1 / (2000 * 0.01) + 1 / (500 * 0.025))
    assert [surfaces[name]["heat_rate"] for name in ("root", "tip")] == pytest.approx([expected] * 2, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contact.joint.between": ["blank", "dye"]}, "no region 'dye'. Did you mean 'die'"),
        ({"contact.joint.between": ["die", "die"]}, "one region twice"),
        ({"contact.again": {"between": ["die", "blank"], "h": 5}}, "two contacts"),
        ({"measurements.sensors": [{"name": "a", "x": 0.02}]}, "lies on contact.joint"),
        ({"material.die.latent_heat": 1e5}, "go together"),
    ],
)
def test_faulty_contacts_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        inverse_fem.simulate(case(PRESS, changes | {"time.end": 1}))


@pytest.mark.parametrize("options", [{}, {"ksp_type": "preonly", "pc_type": "lu"}])
def test_freezing_follows_neumann_s_solution(options):
    metal = {"conductivity": 30, "density": 7000, "specific_heat": 700, "latent_heat": 2.7e5}
    places = np.array([0.002, 0.006, 0.014])
    keys = {
        "geometry": {"kind": "wall", "thickness": 0.06},
        "material": metal | {"solidus": 1500, "liquidus": 1500},
        "surface": {"front": {"temperature": 1100}},
        "time": {"initial_temperature": 1550, "end": 20, "interval": 4, "step": 0.1},
        "measurements": {"sensors": [{"name": str(x), "x": x} for x in places]},
        "solver": {"petsc": options},
    }

    def lack(front):
        return np.exp(-(front**2)) * (400 / erf(front) - 50 / erfc(front)) - front * np.sqrt(np.pi) * 2.7e5 / 700

    result, front = inverse_fem.simulate(case(keys)), brentq(lack, 0.01, 3)
    z = places / 2 / np.sqrt(30 / 7000 / 700 * result.times[1:, None])
    exact = np.where(z < front, 1100 + 400 * erf(z) / erf(front), 1550 - 50 * erfc(z) / erfc(front))
    assert np.transpose(list(result.temperatures.values()))[1:] == pytest.approx(exact, abs=3)


def test_a_casting_s_falling_h_is_recovered(tmp_path):
    alloy = {"conductivity": 120, "density": 2600, "specific_heat": 1050, "initial_temperature": 680}
    keys = changed(
        PRESS,
        {
            "material.blank": alloy | {"latent_heat": 3.9e5, "solidus": 570, "liquidus": 615},
            "contact.joint.h": {"unknown": ["t"]},
        },
    )
    result = estimate(recorded(tmp_path, keys, {"contact.joint.h": {"expr": "600 + 3000*exp(-t/12)"}}, 0.3, 60, 0.5))
    times = np.arange(2.0, 58)
    assert (
        result.converged and relative_error(result.sample(t=times)["joint.h"], 600 + 3000 * np.exp(-times / 12)) < 0.02
    )


BEAD = {
    "geometry": {"kind": "wall", "thickness": 0.001},
    "material": STEEL | {"conductivity": 1e5},
    "time": {"initial_temperature": 120},
    "surface": {"front": {"h": 1896, "fluid_temperature": 20}},
}


def test_a_lagging_sensor_on_a_lumped_body(tmp_path):
    (tmp_path / "sensors.csv").write_text("name,x [mm],time_constant [ms]\nslow,0.5,800\nquick,0.5,\n")
    result = inverse_fem.simulate(
        case(BEAD, {"measurements.sensors": str(tmp_path / "sensors.csv"), "time.end": 8, "time.interval": 0.5})
    )
    body, sensor = np.exp(-result.times / 2), np.exp(-result.times / 0.8)
    assert result.temperatures["quick"] == pytest.approx(20 + 100 * body, abs=0.02)
    assert result.temperatures["slow"] == pytest.approx(20 + 100 * (2 * body - 0.8 * sensor) / 1.2, abs=0.02)


def test_an_unknown_lag_is_found_and_a_stated_one_is_planned_for(tmp_path):
    sensor = {"name": "a", "x": 0.0005}
    keys = changed(BEAD, {"measurements": {"sensors": [sensor | {"time_constant": 0.6}], "noise": 0.05}})
    sought = {"surface.front.h": {"unknown": []}, "measurements.sensors": [sensor | {"time_constant": {"unknown": []}}]}
    found = estimate(recorded(tmp_path, keys, {}, 0.05, 8, 0.1), sought).estimates
    assert found["sensor.a.time_constant"].value == pytest.approx(0.6, rel=0.01)
    assert found["front.h"].value == pytest.approx(1896, rel=0.005)
    planned = {"surface.front.h": {"unknown": ["t"], "guess": 1896}, "time.end": 4, "time.interval": 0.1}
    slow, quick = (
        inverse_fem.plan(case(keys, planned | {"measurements.sensors": [sensor | {"time_constant": lag}]})).summary[
            "front.h"
        ]["half_width"]["rms"]
        for lag in (2.0, 0.0)
    )
    assert slow > 1.5 * quick
