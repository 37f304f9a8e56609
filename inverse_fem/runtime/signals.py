"""Keeps signals working while compiled libraries run: their handlers stay set, and a request to stop is obeyed."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_GRACE_SECONDS = 3.0
# The watchdog reads the pipe to which Python's C handler writes each signal. The pipe closes when its parent ends.
_WATCHDOG = """
import os, select, signal, sys
for number in (signal.SIGTERM, signal.SIGINT):
    signal.signal(number, signal.SIG_IGN)
parent, grace, message = int(sys.argv[1]), float(sys.argv[2]), sys.argv[3]
if received := os.read(0, 1):
    while select.select([0], [], [], grace)[0]:
        if not os.read(0, 1):
            sys.exit()
    try:
        os.write(2, message.format(signal.Signals(received[0]).name).encode())
    finally:
        os.kill(parent, signal.SIGKILL)
"""


@contextmanager
def keeping_signal_handlers() -> Iterator[None]:
    """Restore the handled and the ignored signals, which PETSc resets as it starts and ends. Gmsh has a PETSc too."""
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler not in (None, signal.SIG_DFL):
                    signal.signal(number, handler)


def start_watchdog(message: str) -> None:
    """Start a small process that kills this one if it is still running a few seconds after a handled signal.

    Python runs a handler only between its own instructions, so not while Gmsh, MUMPS or MPI is at work.
    The watchdog prints `message`, with the signal's name in place of {}.
    """
    reader, writer = os.pipe()
    command = [sys.executable, "-ISc", _WATCHDOG, str(os.getpid()), str(_GRACE_SECONDS), message]
    with suppress(OSError):  # where no more processes are allowed, the run goes on without one
        subprocess.Popen(command, stdin=reader, stdout=subprocess.DEVNULL).returncode = 0  # it is never waited for
        os.set_blocking(writer, False)
        signal.set_wakeup_fd(writer)
    os.close(reader)
