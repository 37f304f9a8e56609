"""How well the verdict tells a run whose band holds from one whose band misses, on simulated rigs with flaws."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import inverse_fem
from benchmarks.experiments import Keys, case, changed, estimate, write_log
from benchmarks.validation.tables import table
from inverse_fem.arrays import Array

DRAWS = 6
_DEPTHS, _TIMES = (0.002, 0.006, 0.011), np.linspace(3, 36, 12)
_WALL = {
    "geometry": {"kind": "wall", "thickness": 0.012},
    "material": {"conductivity": 15, "density": 7900, "specific_heat": 480},
    "time": {"initial_temperature": 150},
    "surface": {"front": {"h": 0, "fluid_temperature": 20}},
    "measurements": {"sensors": [{"name": f"TC{i + 1}", "x": x} for i, x in enumerate(_DEPTHS)]},
}

type Spoil = Callable[[Array, np.random.Generator], Array]


def _as_they_are(readings: Array, _: np.random.Generator) -> Array:
    return readings


def _drifting(readings: Array, _: np.random.Generator) -> Array:
    return readings + np.outer(np.linspace(-6, 6, len(readings)).clip(0), [0, 1, 0])


def _sensors(**changes: float) -> Keys:
    return {"measurements.sensors": [{"name": f"TC{i + 1}", "x": x} | changes for i, x in enumerate(_DEPTHS)]}


_FLAWS: dict[str, tuple[Keys, Spoil]] = {
    "none": ({}, _as_they_are),
    "conductivity 15 % higher": ({"material.conductivity": 17.25}, _as_they_are),
    "conductivity that rises with T": ({"material.conductivity": {"expr": "12 + 0.03*T"}}, _as_they_are),
    "fluid 5 K warmer": ({"surface.front.fluid_temperature": 25}, _as_they_are),
    "start 3 K cooler": ({"time.initial_temperature": 147}, _as_they_are),
    "a loss of 100 W/m²K at the back": ({"surface.back": {"h": 100, "fluid_temperature": 20}}, _as_they_are),
    "sensors that lag by 0.8 s": (_sensors(time_constant=0.8), _as_they_are),
    "offsets of 1 K": ({}, lambda readings, random: readings + random.standard_normal(3)),
    "spikes in 2 % of the readings": (
        {},
        lambda readings, random: readings + 9 * (random.random(readings.shape) < 0.02),
    ),
    "a sensor that drifts by 6 K": ({}, _drifting),
    "crossed wires": ({}, lambda readings, _: readings[:, [1, 0, 2]]),
    "a wait of 2 s": ({}, lambda readings, _: np.vstack([readings[:1].repeat(4, axis=0), readings[:-4]])),
}
"""What differs between the true rig and its case, and what happens to its readings."""


def _run(folder: Path, true: Keys, spoil: Spoil, seed: int) -> tuple[str, bool]:
    """Returns the verdict, and whether the overall band misses. Even seeds have a constant h, and odd ones h(t)."""
    random, in_time = np.random.default_rng(seed), seed % 2
    mean = random.uniform(600, 2500)
    truth = {"surface.front.h": {"expr": f"{mean}*(1 + {0.3 * in_time}*sin(t/6))"}, "mesh.refine": 2}
    exact = inverse_fem.simulate(case(_WALL, truth | true | {"time.end": 40, "time.interval": 0.5, "time.step": 0.05}))
    readings = spoil(np.transpose(list(exact.temperatures.values())), random)
    columns = dict(zip(exact.temperatures, random.normal(readings, 0.1).T, strict=True))
    log = write_log(folder / "log.csv", {"time": exact.times} | columns)
    result = estimate(changed(_WALL, {"measurements.file": log, "surface.front.h": {"unknown": ["t"] * in_time}}))
    waited = 2 * (readings[4] == readings[0]).all()
    band = result.sample(t=_TIMES + waited * in_time, overall=True)
    h = mean * (1 + 0.3 * in_time * np.sin(_TIMES / 6))
    return result.summary["verdict"], bool(np.mean((band["front.h_low"] < h) & (h < band["front.h_high"])) < 0.6)


def section(folder: Path) -> Iterator[str]:
    rows = []
    for label, flaw in _FLAWS.items():
        runs = [_run(folder, *flaw, seed) for seed in range(DRAWS * (4 if label == "none" else 1))]
        verdicts = [sum(verdict == word for verdict, _ in runs) for word in ("good", "caution", "unreliable")]
        rows.append((label, len(runs), *verdicts, sum(missed for _, missed in runs), runs.count(("good", True))))
    yield "## The verdict"
    yield (
        "A simulated steel wall, 12 mm thick, is cooled from one face and read by three sensors with 0.1 K of noise. "
        "In "
        "half of the runs h is a constant, and in half it varies in time. The case never states the flaw. A band "
        "misses if the overall band holds less than 60 % of the true h."
    )
    yield table("flaw | runs | good | caution | unreliable | the band misses | good, and it misses", rows)
