"""Perspective cameras, against rays that are cast on an exact cylinder."""

import numpy as np
import pytest
from support import STEEL, experiment

import inverse_fem
from benchmarks.experiments import changed, estimate, relative_error
from benchmarks.walls import Pinhole
from inverse_fem.data.frames.perspective import calibrate

RADIUS, LENGTH = 0.015, 0.03
PINHOLE = Pinhole((0.1, 0.07, 0.05), (0, 0, 0.015), 110, (36, 40))
MARKS = PINHOLE.marks_on(RADIUS, LENGTH)
TUBE = {
    "geometry": {"kind": "tube", "inner_radius": 0.014, "outer_radius": RADIUS, "length": LENGTH},
    "material": STEEL,
    "time": {"initial_temperature": {"expr": "30 + 10*cos(radians(phi)) + 300*z"}, "end": 1, "interval": 1},
    "camera": {"points": PINHOLE.pairs(MARKS), "image_size": [36, 40], "surface": "outer"},
}
PHI, Z = np.meshgrid((np.arange(360) + 0.5), (np.arange(60) + 0.5) * LENGTH / 60, indexing="ij")
SHELL = """SetFactory("OpenCASCADE"); Circle(1) = {0, 0, 0, 15}; Extrude {0, 0, 30} { Curve{1}; }
Physical Surface("foil") = {1}; Physical Curve("ends") = {1, 3}; Mesh.MeshSizeMax = 2.2;
"""


def shell(folder):
    (folder / "shell.geo").write_text(SHELL)
    return {"kind": "mesh", "file": str(folder / "shell.geo"), "unit": "mm", "model": "thin", "thickness": 5e-5}


@pytest.mark.parametrize("kind", ["whole", "half", "mirror", "shell"])
def test_pixels_read_what_rays_meet(kind, tmp_path):
    exact = PINHOLE.picture(30 + 10 * np.cos(np.radians(PHI)) + 300 * Z, RADIUS, LENGTH, background=np.nan)
    flipped = [pair | {"pixel": [35 - pair["pixel"][0], pair["pixel"][1]]} for pair in TUBE["camera"]["points"]]
    changes = {"half": {"geometry.symmetry": "half"}, "mirror": {"camera.points": flipped}}.get(kind, {})
    found = experiment(TUBE, {"geometry": shell(tmp_path), "camera.surface": None} if kind == "shell" else changes)
    frame = np.full(exact.shape, np.nan)
    frame[found.view.used] = found.observer.read(found.model.initial_state())
    frame = frame[:, ::-1] if kind == "mirror" else frame
    used, on_body = np.isfinite(frame) & np.isfinite(exact), np.isfinite(exact)
    assert np.abs(frame - exact)[used].max() < 0.02
    assert 0.75 < used.sum() / on_body.sum() < 0.97  # the grazing ones are left out
    assert kind == "shell" or np.isfinite(frame).sum() == used.sum()  # a shell shows its inside too


@pytest.mark.slow
def test_a_heated_shell_with_reference_frames(tmp_path):
    """The foil hardly conducts, so each place's rise is the flux over h."""
    h, adiabatic = 90 + 40 * np.cos(np.radians(PHI)) + 600 * Z, 21 + np.sin(np.radians(PHI))
    random = np.random.default_rng(0)
    for name, face in (("cold", adiabatic), ("hot", adiabatic + 2 * 3 / 0.004 / h)):
        frame = PINHOLE.picture(face, RADIUS, LENGTH, background=np.nan)
        np.save(tmp_path / f"{name}.npy", frame + 0.05 * random.standard_normal((6, *frame.shape)))
    front = {"h": {"unknown": ["phi", "z"]}, "fluid_temperature": {"camera": "reference"}}
    keys = {
        "geometry": shell(tmp_path),
        "material": {"conductivity": 0.2},
        "surface": {"front": front | {"voltage": "2000 mV", "current": 3, "heated_area": "40 cm2"}},
        "camera": {"points": PINHOLE.pairs(MARKS), "file": str(tmp_path / "hot.npy")},
    }
    with pytest.raises(inverse_fem.InputError, match=r"Name their file in camera.reference"):
        estimate(keys)
    result = estimate(keys, {"camera.reference": str(tmp_path / "cold.npy")}, tmp_path / "out")
    seen = slice(0, 80), slice(5, 55)
    assert result.converged
    assert relative_error(result.sample(phi=PHI[seen], z=Z[seen])["front.h"], h[seen]) < 0.01


@pytest.mark.parametrize("seed", range(5))
def test_any_pinhole_is_recovered_from_six_points(seed):
    random = np.random.default_rng(seed)
    pinhole = Pinhole(tuple(random.normal(size=3) * [1, 1, 0.3] + [2, 0, 0]), (0, 0, 0), 900, (320, 256))
    pairs = pinhole.pairs(0.1 * np.r_[np.eye(3), -np.eye(3), np.eye(3) - 0.4] + 0.03 * random.normal(size=(9, 3)))
    pixels, points = (np.array([pair[key] for pair in pairs]) for key in ("pixel", "body"))
    mapped = np.c_[points, np.ones(9)] @ calibrate(pixels[:6], points[:6]).T
    assert mapped[:, :2] / mapped[:, 2:] == pytest.approx(pixels, abs=0.3)


def swapped():
    pairs = PINHOLE.pairs(MARKS)
    pairs[0]["pixel"], pairs[7]["pixel"] = pairs[7]["pixel"], pairs[0]["pixel"]
    return pairs


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"camera.points": PINHOLE.pairs(MARKS[:5])}, "give at least six"),
        ({"camera.points": PINHOLE.pairs(MARKS * [1, 1, 0])}, "lie in one plane"),
        ({"camera.points": PINHOLE.pairs(np.r_[MARKS[:6] * [1, 1, 0], MARKS[6:7]])}, "do not fix the camera"),
        ({"camera.points": swapped()}, "camera.points (disagree|fit no real|do not fix)"),
        ({"camera.points": PINHOLE.pairs(np.r_[MARKS, MARKS[4:5] * [-1, -1, 0.5]])}, "would hide point 9"),
        ({"camera.surface": "bottom"}, "no whole pixel shows 'bottom'"),
        ({"camera.surface": "outr"}, "no surface 'outr'.*outer"),
        ({"camera": {"pixel_size": 0.001}}, "only on a surface of constant z"),
        ({"geometry.length": None, "time.initial_temperature": 20}, "lies in the x-y plane"),
    ],
)
def test_a_view_that_cannot_be_is_refused(changes, message):
    with pytest.raises(inverse_fem.InputError, match=message):
        experiment(changed(TUBE, {"mesh.size": 0.005}), changes)
