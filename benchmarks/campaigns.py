"""A campaign beside as many commands, and one steady command beside the import of DOLFINx."""

import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.commands import timed
from benchmarks.experiments import smooth_h, tube, tube_temperatures, write_case
from inverse_fem.cli.templates import copy_template

RUNS = 20
EXPONENT = 0.6


def wind_tunnel(folder: Path, count: int) -> tuple[Path, Path]:
    """A case and its table of runs: the resin tube from 5 to 40 m/s, by the Fourier series, with h as speed^0.6."""
    rows = ["log,flow.velocity [m/s]"]
    for number, speed in enumerate(np.geomspace(5, 40, count)):
        gain = (speed / 30) ** EXPONENT
        keys = tube(folder, tube_temperatures(lambda phi, gain=gain: gain * smooth_h(phi)), seed=number)  # type: ignore[misc]
        shutil.copy(keys["measurements"]["file"], folder / f"run-{number + 1:02}.csv")
        rows.append(f"run-{number + 1:02}.csv,{speed:.6g}")
    (folder / "runs.csv").write_text("\n".join(rows) + "\n")
    flow = {"velocity": 30, "conductivity": 0.026, "kinematic_viscosity": 1.6e-5, "prandtl": 0.71}
    return write_case(folder / "case.toml", keys | {"flow": flow}), folder / "runs.csv"


def campaign(folder: Path) -> Iterator[str]:
    shutil.rmtree(folder := folder / "campaign", ignore_errors=True)
    folder.mkdir()
    case, runs = wind_tunnel(folder, RUNS)
    timed("estimate", case, "-o", folder / "single")  # compiles the forms
    imports, singles = [], []
    for row in runs.read_text().splitlines()[1:]:
        log, speed = row.split(",")
        settings = ["--set", f"measurements.file={log}", "--set", f"flow.velocity={speed}"]
        singles.append(timed("estimate", case, "-o", folder / "single", *settings).seconds)
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", "from mpi4py import MPI; import dolfinx.fem.petsc"], check=True)
        imports.append(time.perf_counter() - start)
    yield "| command | seconds | ratio |"
    yield "|---|---|---|"
    yield f"| the import of DOLFINx | {np.median(imports):.2f} | |"
    single = np.median(singles)
    yield f"| one steady `estimate` | {single:.2f} | {single / np.median(imports):.1f} imports |"
    yield f"| {RUNS} of them | {sum(singles):.1f} | |"
    for label, name, ranks in (("one rank", "one", 1), ("two ranks", "two", 2), ("all done before", "one", 1)):
        seconds = timed("campaign", case, "--runs", runs, "-o", folder / name, ranks=ranks).seconds
        yield f"| `campaign`, {label} | {seconds:.1f} | {seconds / sum(singles):.2f} of the {RUNS} |"


def joint(folder: Path) -> Iterator[str]:
    """A campaign with and without --joint. The bath makes the joint fit move every run."""
    yield "| runs | each alone, s | `--joint`, s | on two ranks, s |"
    yield "|---|---|---|---|"
    shutil.rmtree(folder := folder / "joint", ignore_errors=True)
    copy_template("calibrated_tube", folder)
    timed("estimate", folder / "case.toml", "-o", folder / "single")  # compiles the forms
    for count in (10, 40):
        winds = [f"wind-{number},case.toml,wind-{10 * (1 + number % 4)}.csv" for number in range(count)]
        seconds, with_a_bath = [], ["bath,bath.toml,bath.csv", *winds[1:]]
        for rows, ranks, words in ((winds, 1, []), (with_a_bath, 1, ["--joint"]), (with_a_bath, 2, ["--joint"])):
            (runs := folder / "table.csv").write_text("\n".join(["name,case,log", *rows, ""]))
            shutil.rmtree(out := folder / "out", ignore_errors=True)
            seconds.append(
                timed("campaign", folder / "case.toml", "--runs", runs, "-o", out, *words, ranks=ranks).seconds
            )
        yield f"| {count} | " + " | ".join(f"{own:.1f}" for own in seconds) + " |"
