"""Cases and data for the tests. Data come from the Fourier series, or from a finer mesh and step than the fit's."""

import copy
import subprocess
import sys
from pathlib import Path

import numpy as np

import inverse_fem
from benchmarks.cases import write_case  # noqa: F401  (the tests share it)
from inverse_fem.classical.series import SeriesTube
from inverse_fem.data.records import load_records
from inverse_fem.stack import MPI
from inverse_fem.workflow.experiment import set_up

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "inverse_fem"]
ANGLES = np.arange(0.0, 181, 10)
STEEL = {"conductivity": 15, "density": 7900, "specific_heat": 480}


def changed(keys, changes=None):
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


def case(keys, changes=None):
    return inverse_fem.Case(**changed(keys, changes))


def estimate(keys, changes=None, output=None):
    return inverse_fem.estimate(case(keys, changes), output)


def experiment(keys, changes=None, need_readings=False):
    return set_up(load_records(case(keys, changes), need_readings), MPI.COMM_WORLD)


def relative_error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth * np.ones_like(found))


def write_log(path, columns):
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    return str(path)


def launcher(ranks):
    beside = Path(sys.executable).with_name("mpirun")
    return [str(beside) if beside.exists() else "mpirun", "-n", str(ranks)] if ranks > 1 else []


def run(*words, ranks=1, **options):
    command = [*launcher(ranks), *COMMAND, *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280, **options)


def smooth_h(phi):
    return 170 + 50 * np.cos(np.radians(phi)) + 35 * np.cos(np.radians(2 * phi))


def tube_temperatures(h=smooth_h, radius=0.014, angles=ANGLES, bore=60.0, conductivity=0.26, mirrored=True):
    def around(angle):
        degrees = np.degrees(angle)
        return h(np.minimum(degrees, 360 - degrees) if mirrored else degrees) + 0 * angle

    series = SeriesTube(0.008, 0.016, conductivity)
    return bore - series.exact(around, bore - 20, radius + 0 * angles, np.radians(angles))


def tube(folder, temperatures=None, noise=0.05, seed=0, radius=0.014, angles=ANGLES):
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


def recorded(folder, keys, truth, noise, end=None, interval=None, refine=1.6, seed=0):
    """Simulates the case with `truth` in place of its unknowns, and returns it with the data attached."""
    changes = {"mesh.refine": refine} if refine else {}
    if end:
        changes |= {"time.end": end, "time.interval": interval, "time.step": interval / 5}
    if "camera" in keys:
        inverse_fem.simulate(case(keys, changes | truth), folder / "data", noise=noise, seed=seed)
        return changed(keys, {"camera.file": str(folder / "data" / "frames.npy")})
    result = inverse_fem.simulate(case(keys, changes | truth), noise=noise, seed=seed)
    columns = ({"time": result.times} if end else {}) | result.temperatures
    return changed(keys, {"measurements.file": write_log(folder / "log.csv", columns)})


ROD = {
    "geometry": {"kind": "rod", "radius": 0.01},
    "material": STEEL,
    "time": {"initial_temperature": 400},
    "surface": {"side": {"h": {"unknown": ["t"]}, "fluid_temperature": 20}},
    "measurements": {"sensors": [{"name": "skin", "r": 0.009}], "noise": 0.2},
}
PLATE = {
    "geometry": {"kind": "plate", "length": 0.03, "width": 0.02, "thickness": 0.0003},
    "material": STEEL,
    "time": {"initial_temperature": 50},
    "surface": {"faces": {"h": {"unknown": ["x", "y"]}, "fluid_temperature": 20}},
    "camera": {"pixel_size": 0.001, "frame_rate": 4},
}
BUMP = "40 + 50*exp(-((x - 0.012)**2 + (y - 0.01)**2)/0.006**2)"


def bump(x, y):
    return 40 + 50 * np.exp(-((x - 0.012) ** 2 + (y - 0.01) ** 2) / 0.006**2)


def filmed_plate(folder, changes=None, noise=0.05):
    return recorded(folder, changed(PLATE, changes), {"surface.faces.h": {"expr": BUMP}}, noise, end=5, interval=0.25)
