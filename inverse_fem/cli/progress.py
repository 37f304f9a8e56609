"""Writes a command's lines, and shows that it is alive: by a bar on a terminal, and by plain lines in a log file."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from inverse_fem.runtime.launcher import launched_rank
from inverse_fem.runtime.progress import Forecast

STILL_WORKING = "still working"
_LONGEST_SILENCE, _TICK = 4.5, 0.25
"""In s: after which a log file gets a line, and between two looks at the clock."""
_BEFORE_THE_BAR = 2.0
"""s. A quicker command shows none."""
_UNKNOWN, _KNOWN = "[{n:6.1f} s] working", "[{n:6.1f} s] {percentage:3.0f} % |{bar}|"


class Console:
    """`say` gives a line of progress, and `write` any other. Any thread may call them."""

    def __init__(self) -> None:
        self._start = self._last_line = time.monotonic()
        self._lock, self._expected_seconds = threading.RLock(), 0.0
        self._bar: Any = None

    def write(self, stream: TextIO, *lines: str) -> None:
        """Prints lines in one write. A closed pipe or a full disk behind the stream must not cost a run its result."""
        with self._lock:
            try:
                if self._bar is not None:
                    self._bar.clear()
                stream.write("".join(f"{line}\n" for line in lines))
                stream.flush()
            except OSError:
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            self._last_line = time.monotonic()

    def say(self, line: str) -> None:
        spent = time.monotonic() - self._start
        self._expected_seconds = spent + line.seconds_left if isinstance(line, Forecast) else 0.0
        self.write(sys.stderr, f"[{spent:6.1f} s] {line}")

    @contextmanager
    def alive(self) -> Iterator[None]:
        """While this lasts, the first rank is never silent for five seconds."""
        self._start = self._last_line = time.monotonic()
        done = threading.Event()

        def watch() -> None:
            while not done.wait(_TICK):
                with self._lock:
                    self._show_life(time.monotonic())

        watcher = threading.Thread(target=watch if launched_rank() == 0 else None, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()
            if self._bar is not None:
                self._bar.close()
            self._bar = None

    def _show_life(self, now: float) -> None:
        spent = now - self._start
        if not sys.stderr.isatty():
            if now - self._last_line > _LONGEST_SILENCE:
                self.write(sys.stderr, f"[{spent:6.1f} s] {STILL_WORKING}")
        elif spent > _BEFORE_THE_BAR:
            from tqdm import tqdm

            if self._bar is None:
                self._bar = tqdm(initial=spent, bar_format=_UNKNOWN, leave=False, dynamic_ncols=True)
            known = self._expected_seconds > spent
            self._bar.n, self._bar.total = spent, self._expected_seconds if known else None
            self._bar.bar_format = _KNOWN if known else _UNKNOWN
            self._bar.refresh()


console = Console()
