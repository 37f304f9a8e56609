"""Draws the figures in a second process, which loads Matplotlib while the first is still solving."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol

from inverse_fem.runtime.collector import lasting_objects

_MOST_WORKERS = 4


class Draw(Protocol):
    def __call__(self, pictures: Mapping[str, Any], folder: Path, meanwhile: Callable[[], None] = ...) -> None:
        """Save the pictures as `drawing.save_all` does, and call `meanwhile`, which need not wait for them."""


def draw_here(pictures: Mapping[str, Any], folder: Path, meanwhile: Callable[[], None] = lambda: None) -> None:
    with lasting_objects():
        from inverse_fem.results.stills.drawing import save_all

    meanwhile()
    save_all(pictures, folder)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1


@contextmanager
def painter(wanted: bool) -> Iterator[Draw]:
    """Start the drawing process, and yield a function that uses it once.

    If that process fails, the figures are drawn in this one, where an error can be reported.
    """
    child = None
    if wanted and cores() > 1:
        with suppress(OSError):
            command, nowhere = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)

    def draw(pictures: Mapping[str, Any], folder: Path, meanwhile: Callable[[], None] = lambda: None) -> None:
        if child and child.stdin:
            with suppress(BrokenPipeError):
                child.stdin.write(pickle.dumps((pictures, folder)))
                child.stdin.flush()
        meanwhile()
        if child:
            child.communicate()
        if not child or child.returncode:
            draw_here(pictures, folder)

    try:
        yield draw
    finally:
        if child and child.returncode is None:
            child.kill()
            child.communicate()


def _serve() -> int:
    """Draw the pictures that arrive on standard input, here and in forks, which are safe as no MPI is loaded."""
    gc.disable()
    # Matplotlib would load its writers only when they are first used, and so once in each worker.
    from matplotlib.backends import backend_pdf, backend_svg  # noqa: F401

    from inverse_fem.results.stills.drawing import save_all

    pictures, folder = pickle.load(sys.stdin.buffer)
    (queue, entrance), workers, items = os.pipe(), [], list(pictures.items())
    os.write(entrance, b"".join(number.to_bytes(2) for number in reversed(range(len(items)))))  # the last is slowest
    os.close(entrance)

    def work() -> None:
        while number := os.read(queue, 2):
            save_all(dict([items[int.from_bytes(number)]]), folder)

    for _ in range(min(cores(), _MOST_WORKERS) - 1):
        if not (worker := os.fork()):
            work()
            return 0
        workers.append(worker)
    try:
        work()
    finally:  # no worker may still be writing when the first process draws in their place
        statuses = [os.waitpid(worker, 0)[1] for worker in workers]
    return any(statuses)


if __name__ == "__main__":
    os._exit(_serve())
