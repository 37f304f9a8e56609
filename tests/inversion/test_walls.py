"""Thick walls and curved bodies, on frames from finite volumes and rays that share nothing with the product."""

import numpy as np
import pytest
from scipy.special import erfcx
from support import experiment, run

import inverse_fem
from benchmarks import films
from benchmarks.experiments import changed, estimate, relative_error, write_case
from benchmarks.walls import ACRYLIC
from inverse_fem.physics.solving import solve

X, Y = np.meshgrid(np.arange(0.25, 20, 0.5) / 1e3, np.arange(0.25, 16, 0.5) / 1e3)
PAINT = {"conductivity": 0.5, "density": 1300, "specific_heat": 1500}
BLOCK = {
    "geometry": {"kind": "plate", "model": "3d", "length": 0.004, "width": 0.003, "thickness": 0.01},
    "material": ACRYLIC,
    "time": {"initial_temperature": 20, "end": 20},
    "surface": {"front": {"h": 150, "fluid_temperature": 60}},
    "camera": {"pixel_size": 0.001, "frame_rate": 2},
    "mesh": {"size": 0.001},
}


def held(found, name, truth):
    return np.mean((found[f"{name}_low"] <= truth) & (truth <= found[f"{name}_high"]))


def history(found):
    return np.array([found.observer.read(state).mean() for _, _, state in solve(found.model).observed()])


def test_a_few_fitted_nodes_give_the_semi_infinite_solution():
    found = experiment(BLOCK, {"time.step": 0.05})
    exact = 60 - 40 * erfcx(150 * np.sqrt(found.records.instants / (0.19 * 1190 * 1470)))
    assert found.model.space.size <= 5 * 4 * 9
    assert np.sqrt(np.mean((history(found) - exact) ** 2)) < 0.01


def test_the_back_of_a_layered_plate_agrees_with_a_wall():
    layers = [{"thickness": 1e-4, "material": "paint"}, {"thickness": 0.001, "material": "acrylic"}]
    changes = {"geometry.thickness": None, "geometry.layers": layers, "material": {"paint": PAINT, "acrylic": ACRYLIC}}
    found = history(experiment(BLOCK, changes | {"camera.surface": "back"}))
    wall = {"geometry": {"kind": "wall", "layers": layers}, "camera": None, "mesh": None, "time.interval": 0.5}
    wall["measurements.sensors"] = [{"name": "back", "x": 0.0011}]
    assert found == pytest.approx(history(experiment(BLOCK, changes | wall)), abs=0.03)


@pytest.mark.parametrize("seen", [True, False])
def test_a_long_tube_has_the_logarithmic_profile(seen):
    pinhole = films.Pinhole((0.2, 0, 0.03), (0, 0, 0.005), 60, (14, 8))
    camera = {"points": pinhole.pairs(pinhole.marks_on(0.016, 0.01)), "image_size": [14, 8], "surface": "outer"}
    keys = {
        "geometry": {"kind": "tube", "inner_radius": 0.008, "outer_radius": 0.016, "length": 0.01, "symmetry": "half"},
        "material": {"conductivity": 0.26},
        "surface": {"inner": {"temperature": 60}, "outer": {"h": 50, "fluid_temperature": 20}},
    }
    keys |= {"camera": camera} if seen else {"measurements": {"sensors": [{"name": "a", "r": 0.016, "phi": 2, "z": 0}]}}
    assert history(experiment(keys)) == pytest.approx(20 + 40 / (1 + 50 * 0.016 * np.log(2) / 0.26), abs=0.03)


def test_a_pierced_plate_loses_its_hole_s_volume_and_pixels():
    hole = {"geometry.holes": [{"x": 0.002, "y": 0.0015, "radius": 0.0008}], "camera.pixel_size": 0.00025, "mesh": None}
    found = experiment(BLOCK, hole)
    held_heat = found.model.terms(0.0, np.ones(found.model.space.size))[0].value().sum()
    assert held_heat == pytest.approx(1190 * 1470 * 0.01 * (12e-6 - np.pi * 0.0008**2), rel=1e-3)
    assert found.view.used[0].all() and not found.view.used[3:9, 5:11].any()


@pytest.mark.slow
def test_a_jet_on_a_thick_wall_beats_the_fit_of_each_pixel(tmp_path):
    keys, truth = changed(films.thick_wall(tmp_path, cells=2), {"camera.every": 2}), films.jet(X, Y)
    whole, alone = (estimate(keys, {"inversion.method": m}).sample(x=X, y=Y) for m in ("gauss_newton", "semi_infinite"))
    assert relative_error(whole["front.h"], truth) < 0.008 and held(whole, "front.h", truth) > 0.9
    assert 0.03 < relative_error(alone["front.h"], truth) < 0.1
    assert alone["front.h"][:3, :3] == pytest.approx(truth[:3, :3], rel=0.01)  # where h is even, it is right


@pytest.mark.slow
def test_film_cooling_with_a_logged_stream_gives_both_maps(tmp_path):
    keys = changed(films.film_cooling(tmp_path), {"camera.binning": 2, "camera.every": 2, "time.step": 1})
    result = estimate(keys)
    found = result.sample(x=X, y=Y)
    assert result.converged and not result.warnings
    assert relative_error(found["front.h"], films.film_h(X, Y)) < 0.01
    assert np.abs(found["front.effectiveness"] - films.effectiveness(X, Y)).max() < 0.02
    assert held(found, "front.h", films.film_h(X, Y)) > 0.88
    assert held(found, "front.effectiveness", films.effectiveness(X, Y)) > 0.88
    with pytest.raises(inverse_fem.InputError, match=r"the log runs from t = -9 to .* check camera.delay"):
        estimate(keys, {"camera.delay": 9})


def test_a_short_test_cannot_tell_h_from_the_wall_temperature(tmp_path):
    keys = changed(
        films.film_cooling(tmp_path, end=0.6, logged=False),
        {"camera.binning": 4, "camera.every": 2, "mesh.size": 0.002},
    )
    keys["inversion"] = {"max_iterations": 2}
    assert any("hardly tell front.h and front.fluid_temperature apart" in text for text in estimate(keys).warnings)


@pytest.fixture(scope="module")
def two_cameras(tmp_path_factory):
    keys = films.tube(tmp_path_factory.mktemp("tube"), ("front", "behind"), focal=100)
    keys["camera"][1] |= {"every": 2}
    return keys


@pytest.mark.slow
def test_two_cameras_give_two_sides_of_a_tube_and_a_wide_band_on_the_third(two_cameras):
    result, z = estimate(two_cameras), np.linspace(0.003, 0.027, 9)[:, None]
    sides = np.linspace(-55, 35, 19), np.linspace(85, 170, 19), np.linspace(225, 255, 7)
    near, far, unseen = ((result.sample(phi=phi, z=z), films.around_a_tube(phi, z)) for phi in sides)
    assert all(relative_error(found["outer.h"], truth) < 0.01 for found, truth in (near, far))
    assert held(unseen[0], "outer.h", unseen[1]) > 0.9
    wide, narrow = (np.mean(found["outer.h_high"] - found["outer.h"]) for found, _ in (unseen, far))
    assert wide > 10 * narrow and any("No camera sees" in text for text in result.warnings)


@pytest.mark.slow
def test_a_tube_resumes_on_two_ranks_where_one_would_have_gone_on(two_cameras, tmp_path):
    keys = changed(two_cameras, {"time.end": 4, "mesh.refine": 0.4, "inversion.max_iterations": 1})
    estimate(keys, output=tmp_path / "out")
    del keys["inversion"]["max_iterations"]
    done = run("estimate", write_case(tmp_path / "case.toml", keys), "-o", tmp_path / "out", "--resume", ranks=2)
    assert "Resuming after iteration 1" in done.stdout + done.stderr
    one, two = (
        r.sample(phi=np.arange(-50, 30), z=0.01) for r in (estimate(keys), inverse_fem.load_result(tmp_path / "out"))
    )
    assert np.all(np.abs(two["outer.h"] - one["outer.h"]) < (one["outer.h_high"] - one["outer.h"]) / 4)
    assert two["outer.h_high"] - two["outer.h"] == pytest.approx(one["outer.h_high"] - one["outer.h"], rel=0.1)
