"""Whole commands, beside those of another git revision."""

import compileall
import io
import subprocess
import tarfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import inverse_fem
from benchmarks.commands import Timed, timed

_REPEATS, _LONG_ENOUGH = 3, 60.0
"""Each case is run so often, or until it has taken so many seconds. The best run counts."""


def checked_out(revision: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", revision], stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(source := folder / f"revision-{revision}", filter="data")
    for package in (source / "inverse_fem", Path(inverse_fem.__file__).parent):
        compileall.compile_dir(package, quiet=1)  # as an install would
    return source


def compared(revision: str, cases: Sequence[Path], folder: Path) -> Iterator[str]:
    """By default, on the demos of that revision. The two take turns, and the first run of each compiles its forms."""
    source = checked_out(revision, folder)
    yield f"| CPU seconds | {revision} | now | speed-up | GB at {revision} | now |"
    yield "|---|---|---|---|---|---|"
    for case in cases or [truth.with_name("case.toml") for truth in sorted(source.glob("demos/*/truth.toml"))]:
        runs, sides = list[list[Timed]](), {"then": source, "now": None}
        while len(runs) < _REPEATS and sum(run.seconds for pair in runs for run in pair) < _LONG_ENOUGH:
            runs.append([timed("estimate", case.absolute(), "-o", folder / n, source=own) for n, own in sides.items()])
        then, now = (min(own, key=lambda run: run.cpu_seconds) for own in zip(*runs, strict=True))
        yield (
            f"| {case.parent.name} | {then.cpu_seconds:.1f} | {now.cpu_seconds:.1f} | "
            f"{then.cpu_seconds / now.cpu_seconds:.2f} | {then.gigabytes:.2f} | {now.gigabytes:.2f} |"
        )
