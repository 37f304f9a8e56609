"""Signals, once the compiled libraries are loaded and while they run."""

import signal
import subprocess
import sys

# PyDLL keeps the interpreter's lock, and a mutex that is taken twice never returns: as a long call into PETSc.
STUCK = """
import ctypes
from inverse_fem.cli.failing import stop_on_signals
from inverse_fem.runtime import signals
signals._GRACE_SECONDS = 0.2
stop_on_signals()
libc, mutex = ctypes.PyDLL(None), ctypes.create_string_buffer(256)
libc.pthread_mutex_lock(mutex)
print("stuck", flush=True)
libc.pthread_mutex_lock(mutex)
"""
IGNORING = """
import os, signal
signal.signal(signal.SIGHUP, signal.SIG_IGN)
from inverse_fem.geometry.cells import gmsh_session
with gmsh_session():
    pass
os.kill(os.getpid(), signal.SIGHUP)
os.kill(os.getpid(), signal.SIGPIPE)
"""


def test_sigterm_ends_a_run_that_is_inside_compiled_code():
    with subprocess.Popen([sys.executable, "-c", STUCK], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"stuck\n"
            process.send_signal(signal.SIGTERM)
            assert b"Stopped by SIGTERM" in process.communicate(timeout=60)[1] and process.returncode != 0
        finally:
            process.kill()


def test_ignored_signals_stay_ignored_after_petsc_and_gmsh_load():
    assert subprocess.run([sys.executable, "-c", IGNORING]).returncode == 0
