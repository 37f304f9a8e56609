"""The cache of compiled code, under jobs that start together and after damage."""

import ctypes
import os
import subprocess
import sys

import pytest

from benchmarks.experiments import write_case
from inverse_fem import load_result
from inverse_fem.physics.elements import compiling

WITHOUT_LOCKS = """
import errno, fcntl
def refuse(*_):
    raise OSError(errno.ENOLCK, "No locks available")
fcntl.flock = fcntl.lockf = refuse
from inverse_fem.cli.main import run
run()
"""
WALL = {
    "geometry": {"kind": "wall", "thickness": 1},
    "material": {"conductivity": 1},
    "surface": {"front": {"temperature": 10}, "back": {"temperature": 0}},
    "measurements": {"sensors": [{"name": "A", "x": 0.25}]},
}


@pytest.mark.slow
def test_jobs_share_a_new_cache_without_locks_and_recover_from_damage(tmp_path):
    path, environment = write_case(tmp_path / "case.toml", WALL), os.environ | {"XDG_CACHE_HOME": str(tmp_path)}

    def run_together(*names):
        commands = ([sys.executable, "-c", WITHOUT_LOCKS, "simulate", path, "-o", tmp_path / name] for name in names)
        jobs = [subprocess.Popen(command, env=environment) for command in commands]
        assert [job.wait() for job in jobs] == [0] * len(names)
        assert [load_result(tmp_path / name).temperatures["A"][0] for name in names] == pytest.approx(
            [7.5] * len(names)
        )

    run_together("a", "b", "c")
    libraries = list(tmp_path.glob("inverse_fem/**/*.so"))
    assert libraries
    for library in libraries:
        os.truncate(library, 3000)
    run_together("d")


def test_a_library_is_built_once_for_each_system_and_compiler_and_again_if_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    source = tmp_path / "answer.c"
    source.write_text("#ifndef N\n#define N 42\n#endif\nint answer(void) { return N; }\n")
    first = compiling.compile_library(source)
    assert compiling.compile_library(source) == first
    first.write_bytes(b"")
    os.utime(first.parent, (0, 0))
    second = compiling.compile_library(source)
    assert ctypes.CDLL(second).answer() == 42 and not first.exists()
    monkeypatch.setattr(compiling.platform, "libc_ver", lambda: ("musl", "1.2"))
    assert compiling.compile_library(source) != second
    monkeypatch.setenv("CC", " ".join([*compiling._compiler(), "-DN=7"]))
    assert ctypes.CDLL(compiling.compile_library(source)).answer() == 7
