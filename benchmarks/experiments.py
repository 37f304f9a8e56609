"""Simulated experiments, shared by the validation and the tests.

Data come from the Fourier series, or from a finer mesh and step than the inversion's.
"""

import copy
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import inverse_fem
from inverse_fem.arrays import Array
from inverse_fem.classical.series import SeriesTube

type Keys = dict[str, Any]

ANGLES = np.arange(0.0, 181, 10)


def changed(keys: Keys, changes: Keys | None = None) -> Keys:
    """A copy with dotted keys replaced; None removes one."""
    keys = copy.deepcopy(keys)
    for dotted, value in (changes or {}).items():
        *parents, last = dotted.split(".")
        table = keys
        for step in parents:
            table = table.setdefault(step, {})
        if value is None:
            table.pop(last, None)
        else:
            table[last] = value
    return keys


def case(keys: Keys, changes: Keys | None = None) -> inverse_fem.Case:
    return inverse_fem.Case(**changed(keys, changes))


def estimate(keys: Keys, changes: Keys | None = None, output: Path | None = None) -> inverse_fem.Result:
    return inverse_fem.estimate(case(keys, changes), output)


def relative_error(found: Array, truth: Array | float) -> float:
    return float(np.linalg.norm(found - truth) / np.linalg.norm(truth * np.ones_like(found)))


def write_log(path: Path, columns: Mapping[str, Any]) -> str:
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    return str(path)


def write_case(path: Path, keys: Keys) -> Path:
    def toml(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + " }"
        return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list | tuple) else json.dumps(value)

    path.write_text("format = 1\n" + "".join(f"{key} = {toml(value)}\n" for key, value in keys.items()))
    return path


def smooth_h(phi: Array) -> Array:
    return 170 + 50 * np.cos(np.radians(phi)) + 35 * np.cos(np.radians(2 * phi))


def step_h(phi: Array) -> Array:
    return 150 + 50 * ((phi >= 60) & (phi < 120))


def tube_temperatures(
    h: Callable[[Array], Any] = smooth_h,
    radius: float = 0.014,
    angles: Array = ANGLES,
    bore: float = 60.0,
    conductivity: float = 0.26,
    mirrored: bool = True,
) -> Array:
    def around(angle: Array) -> Array:
        degrees = np.degrees(angle)
        return h(np.minimum(degrees, 360 - degrees) if mirrored else degrees) + 0 * angle

    series = SeriesTube(0.008, 0.016, conductivity)
    return bore - series.exact(around, bore - 20, radius + 0 * angles, np.radians(angles))


def tube(
    folder: Path,
    temperatures: Array | None = None,
    noise: float = 0.05,
    seed: int = 0,
    radius: float = 0.014,
    angles: Array = ANGLES,
) -> Keys:
    """Maillet and Degiovanni's resin tube."""
    temperatures = tube_temperatures(radius=radius, angles=angles) if temperatures is None else temperatures
    readings = temperatures + noise * np.random.default_rng(seed).standard_normal(np.shape(temperatures))
    names = [f"TC{i + 1}" for i in range(len(angles))]
    sensors = [{"name": name, "r": radius, "phi": float(phi)} for name, phi in zip(names, angles, strict=True)]
    log = write_log(folder / "tube.csv", dict(zip(names, readings.T, strict=True)))
    return {
        "geometry": {"kind": "tube", "inner_radius": 0.008, "outer_radius": 0.016, "symmetry": "half"},
        "material": {"conductivity": 0.26},
        "surface": {"inner": {"temperature": 60}, "outer": {"h": {"unknown": ["phi"]}, "fluid_temperature": 20}},
        "measurements": {"file": log, "sensors": sensors, "noise": noise or 0.05},
    }


def recorded(
    folder: Path,
    keys: Keys,
    truth: Keys,
    noise: float,
    end: float = 0,
    interval: float = 0,
    refine: float = 1.6,
    seed: int = 0,
) -> Keys:
    """Simulates the case with `truth` in place of its unknowns, and returns it with the data attached."""
    changes: Keys = {"mesh.refine": refine}
    if end:
        changes |= {"time.end": end, "time.interval": interval, "time.step": interval / 5}
    if "camera" in keys:
        inverse_fem.simulate(case(keys, changes | truth), folder / "data", noise=noise, seed=seed)
        return changed(keys, {"camera.file": str(folder / "data" / "frames.npy")})
    result = inverse_fem.simulate(case(keys, changes | truth), noise=noise, seed=seed)
    columns = ({"time": result.times} if end else {}) | result.temperatures
    return changed(keys, {"measurements.file": write_log(folder / "log.csv", columns)})
