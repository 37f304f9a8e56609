"""FLIR's radiometric files, written here from known temperatures."""

import io
import struct
import tracemalloc

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from inverse_fem.case.camera import Camera
from inverse_fem.data.frames.film import load_film
from inverse_fem.errors import InputError

TRUE = 25 + np.arange(3)[:, None, None] * 10 + np.add.outer(np.arange(12), np.arange(16) / 2)
STAMPS = (1_700_000_000.950, 1_700_000_001.020, 1_700_000_005.0)
R1, R2, B, F, OFFSET = 17096.0, 0.0125, 1428.0, 1.0, -6300
COUNT = 0.005  # K: rounding to whole counts


def signal(celsius):
    return R1 / (R2 * (np.exp(B / (celsius + 273.15)) - F)) - OFFSET


def record(
    celsius, stamp, packing="raw", order="<", true=(0.9, 22.0), stated=None, distance=0.0, window=1.0, limits=(0, 0)
):
    """`true` is the emissivity and reflected temperature of the scene, and `stated` what the camera was set to."""
    seen = true[0] * signal(celsius) + (1 - true[0]) * signal(true[1])
    passed = np.exp(-0.05 * np.sqrt(distance))
    counts = np.round(window * (passed * seen + (1 - passed) * signal(10)) + (1 - window) * signal(40)).astype("u2")
    counts = counts.clip(*limits) if any(limits) else counts
    data = {
        "raw": lambda: counts.astype(order + "u2").tobytes(),
        "jpegls": lambda: imagecodecs.jpegls_encode(counts),
        "png": lambda: imagecodecs.png_encode(counts),
        "swapped png": lambda: imagecodecs.png_encode(counts.byteswap()),
    }[packing]()
    image = struct.pack(order + "3H26x", 2, *counts.shape[::-1]) + data
    emissivity, reflected = stated or true
    settings = bytearray(0x470)
    for at, form, values in (
        (0, "H", [2]),
        (0x20, "6f", [emissivity, distance, reflected + 273.15, 283.15, 313.15, window]),
        (0x3C, "f", [0.5]),
        (0x58, "3f", [R1, B, F]),
        (0x70, "5f", [0.05, 0.05, 0, 0, 1.9]),
        (0x308, "if2H", [OFFSET, R2, *limits]),
        (0x384, "2I", [int(stamp), round(stamp % 1 * 1000)]),
    ):
        struct.pack_into(order + form, settings, at, *values)
    entries = [(1, 160, len(image)), (0, 0, 0), (0x20, 160 + len(image), len(settings))]
    directory = b"".join(struct.pack(order + "H10x2I12x", *entry) for entry in entries)
    return b"FFF\0" + struct.pack(order + "16x3I32x", 100, 64, 3) + directory + image + settings


def film_bytes(gap=b"", stamps=STAMPS, **options):
    return gap.join(record(frame, stamp, **options) for frame, stamp in zip(TRUE, stamps, strict=True))


def jpeg(data):
    picture = io.BytesIO()
    Image.new("RGB", (4, 4)).save(picture, "jpeg")
    pieces = [data[at : at + 500] for at in range(0, len(data), 500)]
    segments = (b"FLIR\0\1" + bytes([k, len(pieces) - 1]) + piece for k, piece in enumerate(pieces))
    return b"\xff\xd8" + b"".join(b"\xff\xe1" + (len(s) + 2).to_bytes(2) + s for s in segments) + picture.getvalue()[2:]


@pytest.fixture
def load(tmp_path):
    def load(data, name="a.seq", transient=True, **keys):
        if data is not None:
            (tmp_path / name).write_bytes(data)
        film = load_film(Camera(file=name, pixel_size=1e-3, **keys), tmp_path, transient, None)
        return film, np.array([film.frame(index) for index in range(len(film.times))])

    return load


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.seq", {}),
        ("a.SEQ", {"order": ">", "gap": bytes(1000)}),
        ("a.csq", {"packing": "jpegls"}),
        ("a.seq", {"distance": 9.0, "window": 0.8}),
    ],
)
def test_a_film_has_its_own_times_and_calibration(load, name, options):
    film, frames = load(film_bytes(**options), name)
    assert_allclose(frames, TRUE, atol=COUNT)
    assert_allclose(film.times, [0, 0.07, 4.05])


@pytest.mark.parametrize("packing", ["raw", "png", "swapped png"])
def test_a_folder_of_pictures(load, tmp_path, packing):
    for number, frame, stamp in zip((8, 9, 10), TRUE, STAMPS, strict=True):
        (tmp_path / f"FLIR{number}.jpg").write_bytes(jpeg(record(frame, stamp, packing)))
    film, frames = load(None, ".")
    assert_allclose(frames, TRUE, atol=COUNT)
    assert_allclose(film.times, [0, 0.07, 4.05])
    assert_allclose(load(None, "FLIR9.jpg", transient=False)[1][0], TRUE[1], atol=COUNT)


def test_the_case_overrides_what_the_camera_was_set_to(load):
    data = film_bytes(true=(0.7, 30.0), stated=(0.95, 20.0))
    assert np.abs(load(data)[1] - TRUE).max() > 5
    film, frames = load(data, emissivity=0.7, reflected_temperature="303.15 K", frame_rate=2)
    assert_allclose(frames, TRUE, atol=COUNT)
    assert film.times.tolist() == [0, 0.5, 1]
    assert any("emissivity 0.7 from the case" in note for note in film.notes)


def test_a_film_that_was_cut_off_keeps_its_whole_frames(load):
    film, frames = load(film_bytes()[:-100])
    assert_allclose(frames, TRUE[:2], atol=COUNT)
    assert any("cut off" in text for text in film.warnings())


def test_frames_are_read_one_at_a_time(tmp_path):
    (tmp_path / "a.seq").write_bytes(b"".join(record(np.full((64, 64), 30.0), k) for k in range(600)))
    tracemalloc.start()
    film = load_film(Camera(file="a.seq", pixel_size=1e-3), tmp_path, True, None)
    assert all(abs(film.frame(index)[0, 0] - 30) < COUNT for index in range(600))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "a.seq").stat().st_size / 2


@pytest.mark.parametrize(
    ("data", "name", "keys", "message"),
    [
        (jpeg(b""), "a.jpg", {}, "no radiometric frame.*Export"),
        (b"Norpix seq", "a.seq", {}, "no radiometric frame"),
        (film_bytes(stamps=(5, 5, 5)), "a.seq", {}, "frame 1 is not later.*frame_rate"),
        (b"x", "a.irb", {}, "IRBIS.*ASCII"),
        (b"x", "a.ats", {}, "ResearchIR.*MATLAB"),
        (b"x", "a.mp4", {}, "no temperatures"),
        (b"20,21\n22,23\n", "a.csv", {"emissivity": 0.9}, "already holds temperatures"),
        (film_bytes(), "a.seq", {"emissivity": 1.2}, "emissivity"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_refused(load, data, name, keys, message):
    with pytest.raises(InputError, match=message):
        load(data, name, **keys)


@pytest.mark.parametrize("packing", ["raw", "jpegls"])
def test_any_damage_gives_frames_or_a_message(load, packing):
    random, whole, refused = np.random.default_rng(0), film_bytes(packing=packing), 0
    for _ in range(60):
        data = np.frombuffer(whole, "u1")[: random.integers(len(whole) // 4, 2 * len(whole))].copy()
        data[random.integers(0, 260, 6)] = random.integers(0, 256, 6)
        try:
            assert load(data.tobytes())[1].ndim == 3
        except InputError:
            refused += 1
    assert 0 < refused < 60


@pytest.mark.parametrize("order", "<>")
def test_saturated_pixels_are_left_out_and_counted(load, order):
    limits = [round(0.9 * signal(celsius) + 0.1 * signal(22)) for celsius in (27.2, 55.2)]
    film, frames = load(film_bytes(order=order, limits=limits))
    saturated = (TRUE < 27.2) | (TRUE > 55.2)
    assert_allclose(frames, np.where(saturated, np.nan, TRUE), atol=COUNT)
    assert f"{saturated.sum()} readings of pixels, in 2 of 3 frames, are saturated" in film.warnings()[0]


def test_a_frame_rate_at_odds_with_the_stamps_is_warned_of(load):
    assert "stamps span 4.05 s" in load(film_bytes(), frame_rate=30)[0].warnings()[0]
    assert load(film_bytes(), frame_rate=2 / 4.05)[0].warnings() == []


def test_a_sequence_marked_aff_is_read_if_it_has_a_calibration_and_else_named(load):
    marked = film_bytes().replace(b"FFF\0", b"AFF\0")
    assert_allclose(load(marked)[1], TRUE, atol=COUNT)
    with pytest.raises(InputError, match="of the AFF kind"):
        load(marked.replace(struct.pack("<H10x", 0x20), struct.pack("<H10x", 5)))
