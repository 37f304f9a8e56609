"""Thick walls, two maps, a tube, and maps with steps and peaks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks import films
from benchmarks.experiments import estimate, recorded
from benchmarks.validation.tables import coverage, error, table
from benchmarks.walls import ACRYLIC, Block, from_above
from inverse_fem.arrays import Array
from inverse_fem.case.expressions import parse

_SHARP = {
    "a step of 40": "40 + 40*(x + 0.3*y > 0.018)",
    "a peak of 120, 2 mm wide": "40 + 120*exp(-((x - 0.014)**2 + (y - 0.009)**2)/0.0012**2)",
}


def _pixels(length: int, width: int) -> dict[str, Array]:
    return dict(zip("xy", np.meshgrid(*(np.arange(0.25, span, 0.5) / 1e3 for span in (length, width))), strict=True))


def _held(found: dict[str, Array], name: str, exact: Array) -> str:
    return f"{100 * coverage(found, name, exact):.0f} %"


def section(folder: Path) -> Iterator[str]:
    yield "## Thick walls and curved bodies"
    yield (
        "These frames come from finite volumes and rays cast on a cylinder (`benchmarks/walls.py`), which share no "
        "code with the product. The walls are acrylic at 20 °C, in air at 60 °C. Coverage is that of the band "
        "from the fit, which leaves out the mesh's error."
    )
    yield (
        "**A jet**, with a peak of 220 W/m²K that is 3 mm wide, on a wall of 8 mm; 33 frames with pixels of 0.5 mm. "
        "The semi-infinite fit of each pixel misses the heat that spreads sideways, the more so the longer the run."
    )
    yield table(
        "seconds | noise, K | `semi_infinite`: error | at the peak | default: error | at the peak | coverage",
        list(_jets(folder)),
    )
    yield (
        "**Film cooling**: h and the adiabatic wall temperature from 41 frames over 40 s, with 0.06 K of noise. The "
        "effectiveness η runs up to 0.6."
    )
    yield table("main stream | error in h | its coverage | η: rms error | largest | coverage", list(_cooling(folder)))
    yield (
        "**A tube** of 30 mm with a wall of 5 mm; 21 frames with pixels of 1 mm and 0.06 K of noise. Seen means "
        "within 55° of a camera."
    )
    yield table("cameras | error in h where seen | coverage there | coverage elsewhere", list(_tubes(folder)))
    yield (
        "**Steps and peaks** in W/m²K, on 40, with pixels of 0.5 mm and 0.06 K of noise. The steel's frames are the "
        "product's own, on a finer mesh. Coverage is within 1 mm of where h changes by 20 or more."
    )
    yield table("wall | h | `smooth`: error | coverage | default: error | coverage", list(_sharp(folder)))


def _jets(folder: Path) -> Iterator[tuple]:
    points = _pixels(20, 16)
    exact = films.jet(**points)
    for end, noise in ((4, 0.06), (16, 0.06), (16, 0.3)):
        keys, cells = films.thick_wall(folder, end=end, noise=noise), []
        for method in ("semi_infinite", "gauss_newton"):
            found = estimate(keys, {"inversion.method": method}).sample(**points)
            peak = 100 * (found["front.h"] / exact - 1)[exact > 0.999 * exact.max()].mean()
            cells += [error(found["front.h"], exact), f"{peak:+.1f} %"]
        yield end, noise, *cells, _held(found, "front.h", exact)


def _cooling(folder: Path) -> Iterator[tuple]:
    points = _pixels(24, 16)
    h, mixing = films.film_h(**points), films.effectiveness(**points)
    for label, logged in (("a step", False), ("a slow heater, from a log", True)):
        found = estimate(films.film_cooling(folder, logged=logged)).sample(**points)
        misses = found["front.effectiveness"] - mixing
        sizes = f"{np.sqrt(np.mean(misses**2)):.4f}", f"{np.abs(misses).max():.3f}"
        yield (
            label,
            error(found["front.h"], h),
            _held(found, "front.h", h),
            *sizes,
            _held(found, "front.effectiveness", mixing),
        )


def _tubes(folder: Path) -> Iterator[tuple]:
    phi, z = np.meshgrid(np.arange(0, 360, 3.0), np.linspace(0.001, 0.029, 29))
    exact = films.around_a_tube(phi, z)
    for eyes in (("front",), tuple(films.EYES)):
        found = estimate(films.tube(folder, eyes)).sample(phi=phi, z=z)
        facing = [np.degrees(np.arctan2(films.EYES[eye][1], films.EYES[eye][0])) for eye in eyes]
        seen = np.min([np.abs((phi - angle + 180) % 360 - 180) for angle in facing], axis=0) < 55
        parts = [_held({key: v[part] for key, v in found.items()}, "outer.h", exact[part]) for part in (seen, ~seen)]
        yield len(eyes), error(found["outer.h"][seen], exact[seen]), *parts


def _sharp(folder: Path) -> Iterator[tuple]:
    points, block = _pixels(30, 20), Block((0.03, 0.02), (120, 80), [(0.008, ACRYLIC)])
    for wall in ("steel, 0.3 mm", "acrylic, 8 mm"):
        for label, formula in _SHARP.items():
            keys, exact = films.plate_keys(block, 0.0005, 2), np.asarray(parse(formula)(points))
            if wall.startswith("steel"):
                keys["geometry"] |= {"model": "thin", "thickness": 0.0003}
                keys["material"] = {"conductivity": 15, "density": 7900, "specific_heat": 480}
                keys = recorded(folder, keys, {"surface.front.h": {"expr": formula}}, 0.06, 10, 0.5, refine=2.1)
            else:
                h = np.asarray(parse(formula)(dict(zip("xy", block.centres(), strict=True))))
                states = block.heated(h, lambda _: films.HOT, films.START, np.arange(21) / 2)
                keys["camera"]["file"] = films.saved(
                    folder / "sharp.npy", [from_above(s[0], 2) for s in states], 0.06, 0
                )
            near, cells = ndimage.maximum_filter(exact, 5) - ndimage.minimum_filter(exact, 5) > 20, []
            for changes in ({"surface.front.h.regularisation": "smooth"}, {}):
                found = estimate(keys, changes).sample(**points)
                cells += [
                    error(found["front.h"], exact),
                    _held({k: v[near] for k, v in found.items()}, "front.h", exact[near]),
                ]
            yield wall, label, *cells
