"""Turns a failure on any rank, or a signal, into one message and an exit status for all ranks."""

import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any

from inverse_fem.errors import InputError, RunError
from inverse_fem.runtime.launcher import launched_rank
from inverse_fem.runtime.signals import start_watchdog

_FAILED_TAG = 32001
_WAIT_SECONDS = 3.0
"""The seconds for which a failed rank waits to hear that the others have failed too."""


def guarded(action: Callable[[], int]) -> int:
    """Run a command and return its exit status. Any failure is printed once, and ends every rank."""
    try:
        return action()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, RunError) as error:
        return _end_all_ranks(f"error: {error}", 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        return _end_all_ranks("error: out of memory. Set solver.memory, bin the frames, or use more hosts.", 1)
    except Exception:
        return _end_all_ranks(f"{traceback.format_exc()}error: this is a fault of inverse-fem. Please report it.", 1)


def stop_on_signals() -> None:
    """Make SIGTERM and Ctrl-C end the run at once, with one line that says how to go on."""
    hints = {
        "estimate": " Add --resume to go on from the last saved iteration.",
        "campaign": " Run it again to go on with the runs that are left.",
    }
    message = f"\nStopped by {{}}.{hints.get(''.join(sys.argv[1:2]), '')}\n" if launched_rank() == 0 else ""

    def stop(number: int, _: Any) -> None:
        try:
            os.write(2, message.format(signal.Signals(number).name).encode())
            time.sleep(0 if message else 1)  # lets rank 0 speak before the launcher ends it
        finally:
            os._exit(1)  # unwinding could block in a collective call; all that matters is already on disk

    start_watchdog(message)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)


def _end_all_ranks(message: str, status: int) -> int:
    """Print the message on the lowest rank that failed, and abort the job if other ranks are still running."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.COMM_WORLD.size == 1:
        if launched_rank() == 0:
            print(message, file=sys.stderr)
        return status
    comm = mpi.COMM_WORLD
    notices = [comm.isend(None, other, _FAILED_TAG) for other in range(comm.size) if other != comm.rank]
    failed, deadline = {comm.rank}, time.monotonic() + _WAIT_SECONDS
    while len(failed) < comm.size and time.monotonic() < deadline:
        for other in range(comm.size):
            if comm.iprobe(other, _FAILED_TAG):
                comm.recv(None, other, _FAILED_TAG)
                failed.add(other)
        time.sleep(0.01)
    if comm.rank == min(failed):
        print(message, file=sys.stderr, flush=True)
    if len(failed) < comm.size:
        time.sleep(0.2 if comm.rank == min(failed) else _WAIT_SECONDS)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add its own account of the abort
        comm.Abort(status)
    mpi.Request.waitall(notices)
    return status
