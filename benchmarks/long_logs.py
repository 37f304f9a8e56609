"""A wall under a train of pulses, logged for as long as one likes. Its log comes from finite volumes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.signal import lfilter

import inverse_fem
from benchmarks.commands import timed
from benchmarks.experiments import Keys, relative_error, write_case, write_log
from inverse_fem.arrays import Array

INTERVAL, THICKNESS, DEPTH, NOISE = 0.1, 0.01, 0.001, 0.05
_STEEL = {"conductivity": 15, "density": 7900, "specific_heat": 500}
_CELLS, _PARTS, _BACK_H, _AIR, _GAS = 100, 10, 2000.0, 20.0, 400.0


def pulses(times: Array, quiet: float) -> Array:
    """One in every 12 s, each 2 s long, of heights that never repeat. The first `quiet` part of the run has none."""
    number, within = np.divmod(times, 12)
    return 1e5 * (1 + 0.5 * np.sin(number)) * np.exp(-(((within - 6) / 0.7) ** 2)) * (12 * number >= quiet * times[-1])


def pulsed_wall(
    folder: Path,
    rows: int,
    quiet: float = 0.0,
    lag: float = 0.0,
    unknown: str = "flux",
    second_depth: float | None = None,
) -> tuple[Keys, Array, Array]:
    """A case, its instants, and the true flux at each; or the h that would draw it from a hot gas."""
    step, size, conductivity = INTERVAL / _PARTS, THICKNESS / _CELLS, _STEEL["conductivity"]
    times = step * np.arange((rows - 1) * _PARTS + 1)
    flux = 1e4 + pulses(times, quiet)
    held = _STEEL["density"] * _STEEL["specific_heat"] * size * np.r_[0.5, np.ones(_CELLS - 1), 0.5]
    own = conductivity / size * np.r_[1, np.full(_CELLS - 1, 2), 1 + _BACK_H * size / conductivity]
    rates, modes = eigh_tridiagonal(own / held, -conductivity / size / np.sqrt(held[1:] * held[:-1]))
    modes, depths = modes / np.sqrt(held[:, None]), {"TC": DEPTH} | ({"TC2": second_depth} if second_depth else {})
    nodes = [0, *(round(depth / size) for depth in depths.values())]
    rises = np.zeros((len(nodes), len(times)))
    for rate, mode in zip(rates, modes.T, strict=True):
        rises += np.outer(mode[nodes], mode[0] / rate * _followed(flux, step * rate))
    (wall, *sensors), random = rises, np.random.default_rng(0)
    readings = {
        name: _AIR + (_followed(own, step / lag) if lag else own)[::_PARTS] + NOISE * random.standard_normal(rows)
        for name, own in zip(depths, sensors, strict=True)
    }
    keys = {
        "geometry": {"kind": "wall", "thickness": THICKNESS},
        "material": _STEEL,
        "time": {"initial_temperature": _AIR},
        "surface": {
            "front": {unknown: {"unknown": ["t"]}} | ({"fluid_temperature": _GAS} if unknown == "h" else {}),
            "back": {"h": _BACK_H, "fluid_temperature": _AIR},
        },
        "measurements": {
            "file": write_log(folder / "log.csv", {"time": times[::_PARTS], **readings}),
            "sensors": [{"name": name, "x": depth, "time_constant": lag} for name, depth in depths.items()],
        },
    }
    return keys, times[::_PARTS], (flux / (_GAS - _AIR - wall) if unknown == "h" else flux)[::_PARTS]


def _followed(values: Array, ratio: float) -> Array:
    """A first-order lag from rest, exact for values that are linear within each step of `ratio` time constants."""
    kept, mean = np.exp(-ratio), -np.expm1(-ratio) / ratio
    return lfilter([1 - mean, mean - kept], [1, -kept], values, zi=[(mean - 1) * values[0]])[0]


def long_log(folder: Path) -> Iterator[str]:
    yield "| rows | windows | CPU seconds | GB | error in the flux | truth in the band |"
    yield "|---|---|---|---|---|---|"
    for rows in (10_000, 100_000):
        keys, times, truth = pulsed_wall(folder, rows)
        run = timed("estimate", write_case(folder / "long.toml", keys), "-o", folder / "long")
        result = inverse_fem.load_result(folder / "long")
        value, low, high = (result.sample(t=times)[f"front.flux{end}"] for end in ("", "_low", "_high"))
        yield (
            f"| {rows:,} | {result.summary['windows']} | {run.cpu_seconds:.0f} | {run.gigabytes:.2f} | "
            f"{100 * relative_error(value, truth):.2f} % | {100 * np.mean((low <= truth) & (truth <= high)):.0f} % |"
        )
