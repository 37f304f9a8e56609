"""A steel rod that cools under one constant h, logged as fast as one likes. Its log is the series solution."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import j0, j1, jn_zeros

import inverse_fem
from benchmarks.commands import timed
from benchmarks.experiments import Keys, changed, write_case, write_log
from inverse_fem.arrays import Array

H, RADIUS, DURATION, NOISE = 800.0, 0.01, 60.0, 0.1
_CONDUCTIVITY, _CAPACITY, _START, _WATER = 15.0, 7900 * 500, 120.0, 20.0
_PLACES = {"centre": 0.0, "outer": 0.008}
AXISYMMETRIC = {"geometry.length": 0.02, "mesh.size": 0.003}
"""The changes that solve the rod in r and z. Its ends are insulated, so the log is the same."""


def _temperatures(radius: float, times: Array) -> Array:
    biot, brackets = H * RADIUS / _CONDUCTIVITY, zip([0, *jn_zeros(1, 39)], jn_zeros(0, 40), strict=True)
    roots = np.array([brentq(lambda x: x * j1(x) - biot * j0(x), *ends) for ends in brackets])
    shares = 2 / roots * j1(roots) / (j0(roots) ** 2 + j1(roots) ** 2) * j0(roots * radius / RADIUS)
    fourier = _CONDUCTIVITY / _CAPACITY * times / RADIUS**2
    return _WATER + (_START - _WATER) * np.where(times > 0, np.exp(-np.outer(fourier, roots**2)) @ shares, 1)


def cooled_rod(folder: Path, rows: int, wait: float = 0.0, seed: int = 0) -> tuple[Keys, dict[str, Array]]:
    """Returns a case and the columns of its log. The cooling starts `wait` seconds after the logger."""
    times, random = np.linspace(0, DURATION, rows + 1), np.random.default_rng(seed)
    columns = {"time": times} | {
        name: _temperatures(radius, np.maximum(times - wait, 0)) + random.normal(0, NOISE, len(times))
        for name, radius in _PLACES.items()
    }
    keys = {
        "geometry": {"kind": "rod", "radius": RADIUS},
        "material": {"conductivity": _CONDUCTIVITY, "density": 7900, "specific_heat": _CAPACITY / 7900},
        "time": {"initial_temperature": _START},
        "surface": {"side": {"h": {"unknown": []}, "fluid_temperature": _WATER}},
        "measurements": {
            "file": write_log(folder / "log.csv", columns),
            "sensors": [{"name": name, "r": radius} for name, radius in _PLACES.items()],
        },
    }
    return keys, columns


def fast_log(folder: Path) -> Iterator[str]:
    yield "| body | rows | instants fitted | CPU seconds | h, W/m2K (800 in truth) |"
    yield "|---|---|---|---|---|"
    for body, changes in (("along r", {}), ("in r and z", AXISYMMETRIC)):
        for rows in (600, 60_000):
            keys = changed(cooled_rod(folder, rows)[0], changes)
            for sensor in keys["measurements"]["sensors"] if changes else ():
                sensor["z"] = 0.01
            run = timed("estimate", write_case(folder / "fast.toml", keys), "-o", folder / "fast")
            result = inverse_fem.load_result(folder / "fast")
            h, fitted = result.estimates["side.h"], result.summary["fit"].get("pools", len(result.times))
            yield (
                f"| {body}, {result.summary['model']['nodes']} nodes | {rows:,} | {fitted} | {run.cpu_seconds:.1f} | "
                f"{float(h.value):.2f} ± {float(h.high - h.value):.2f} |"
            )
