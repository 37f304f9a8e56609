"""Counts the messages of one time step on the large plate. Run as a module, it is the part that goes under mpirun."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import inverse_fem
from benchmarks.cases import DURATION, STILL, plate
from inverse_fem.data.records import load_records
from inverse_fem.physics.solving import solve
from inverse_fem.runtime.stack import MPI
from inverse_fem.workflow.experiment import set_up

_STEPS = 20


def communication(folder: Path) -> Iterator[str]:
    yield "| 640 x 512, ranks | ms per step | Krylov iterations per step | neighbours | bytes per exchange |"
    yield "|---|---|---|---|---|"
    for ranks in (1, 2):
        command = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks), sys.executable, "-m", __name__]
        found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        yield (
            f"| {ranks} | {found['ms']:.1f} | {found['iterations']:.1f} | {found['neighbours']} | {found['bytes']:,} |"
        )


def _measure() -> None:
    keys = plate(640, 625, in_time=False)
    keys["surface"]["faces"]["h"] = {"expr": STILL}
    keys["time"] |= {"end": DURATION / 624 * _STEPS, "step": DURATION / 624}
    model = set_up(load_records(inverse_fem.Case(**keys), need_readings=False), MPI.COMM_WORLD).model
    start = time.perf_counter()
    for _ in solve(model, checkpoints=0).forwards():
        pass
    found = {
        "ms": 1e3 * (time.perf_counter() - start) / _STEPS,
        "iterations": model.solver.iterations / _STEPS,
        "neighbours": len(set(model.space.index_map.owners)) or model.space.comm.size - 1,
        "bytes": 8 * len(model.space.ghosts),
    }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))


if __name__ == "__main__":
    _measure()
