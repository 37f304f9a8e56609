"""How often sound readings are taken for flawed ones."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import inverse_fem
from benchmarks.experiments import Keys, case, changed, estimate, smooth_h, tube, tube_temperatures, write_log
from benchmarks.validation.tables import table

STEADY_DRAWS, TRANSIENT_DRAWS = 100, 100


def _cooling_rods(folder: Path) -> Iterator[Keys]:
    sensors = [{"name": f"TC{i + 1}", "r": r} for i, r in enumerate((0.0, 0.004, 0.007, 0.009))]
    keys = {
        "geometry": {"kind": "rod", "radius": 0.01},
        "material": {"conductivity": 20, "density": 7900, "specific_heat": 500},
        "time": {"initial_temperature": 400},
        "surface": {"side": {"h": {"unknown": ["t"]}, "fluid_temperature": 30}},
        "measurements": {"sensors": sensors},
    }
    truth = {"surface.side.h": {"expr": "500 + 2000*exp(-((t - 12)/3)**2)"}, "mesh.refine": 2}
    exact = inverse_fem.simulate(case(keys, truth | {"time.end": 30, "time.interval": 0.5, "time.step": 0.05}))
    for seed in range(TRANSIENT_DRAWS):
        random = np.random.default_rng(seed)
        columns = {name: random.normal(values, 0.2) for name, values in exact.temperatures.items()}
        yield changed(keys, {"measurements.file": write_log(folder / "rod.csv", {"time": exact.times} | columns)})


def section(folder: Path) -> Iterator[str]:
    smooth, peaked = map(tube_temperatures, (smooth_h, lambda phi: 120 + 300 * np.exp(-(((phi - 70) / 5) ** 2))))
    experiments = {
        "that tube, smooth h, 0.05 K": (tube(folder, smooth, seed=seed) for seed in range(STEADY_DRAWS)),
        "the same with a peak over one sensor, 8° wide": (tube(folder, peaked, seed=n) for n in range(STEADY_DRAWS)),
        "a quenched rod, 4 sensors, 61 instants, 0.2 K": _cooling_rods(folder),
    }
    rows = []
    for label, draws in experiments.items():
        results = [estimate(keys) for keys in draws]
        accused = sum(any(w.startswith("Sensor") for w in result.warnings) for result in results)
        rows.append((label, len(results), accused, sum(bool(r.summary["flaws"]["spikes"]) for r in results)))
    yield "## False alarms"
    yield "No reading here is [flawed](errors.md#explanations), so every finding is a false one."
    yield table("experiment | draws | with a sensor accused | with a reading set aside", rows)
