"""Compiles UFL forms and C files, and keeps them in the build cache."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from inverse_fem.errors import RunError
from inverse_fem.physics.elements.build_cache import find_build, finish_build
from inverse_fem.runtime.parallel import Comm, from_root
from inverse_fem.runtime.stack import basix, dolfinx, ffcx, ufl

_FORM_FLAGS = ["-O2", "-g0"]
_LIBRARY_FLAGS = ["-O3", "-fopenmp-simd", "-shared", "-fPIC"]


@contextmanager
def _own_programs_first() -> Iterator[None]:
    """Put this Python's programs first on PATH, so that a conda environment's compiler is used without activation."""
    path = os.environ.get("PATH", os.defpath)
    os.environ["PATH"] = os.pathsep.join([sysconfig.get_path("scripts"), path])
    try:
        yield
    finally:
        os.environ["PATH"] = path


@_own_programs_first()
def compile_form(form: Any, comm: Comm) -> Any:
    """Return the DOLFINx form of a UFL form. Every rank of `comm` must call this."""
    build = from_root(comm, lambda: find_build(_form_key(form)))
    try:
        options = {"cache_dir": build.folder, "cffi_extra_compile_args": _FORM_FLAGS}
        compiled = dolfinx.fem.form(form, jit_options=options)
    except Exception as error:  # the compiler's wrappers raise many types
        raise RunError(_why_compilation_failed(error)) from None
    if comm.rank == 0:
        finish_build(build)
    return compiled


@_own_programs_first()
def compile_library(source: Path) -> Path:
    """Return the path of the shared library that a file of C compiles to."""
    build = find_build(repr((source.read_bytes(), _LIBRARY_FLAGS, _toolchain())))
    library = build.folder / f"{source.stem}.so"
    if not build.finished:
        try:
            subprocess.run([*_compiler(), *_LIBRARY_FLAGS, "-o", library, source], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise RunError(_why_compilation_failed(error)) from None
        finish_build(build)
    return library


def _form_key(form: Any) -> str:
    """Describe all that FFCx's own name for the module depends on, so that it never adds to a finished build."""
    versions = [module.__version__ for module in (basix, dolfinx, ffcx, ufl)]
    python = sys.version, sysconfig.get_config_vars("CFLAGS", "SOABI")
    options = sorted(ffcx.get_options().items()), dolfinx.jit.get_options()["cffi_debug"]
    return repr((form.signature(), versions, python, options, _FORM_FLAGS, _toolchain()))


def _toolchain() -> tuple[object, ...]:
    """Identify the system and the compiler, since hosts of different kinds may share one home folder."""
    found = shutil.which(_compiler()[0])
    program = (os.path.realpath(found), os.path.getsize(found)) if found else None
    return platform.system(), platform.machine(), platform.libc_ver(), _compiler(), program


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def _why_compilation_failed(error: Exception) -> str:
    compiler = _compiler()[0]
    if not shutil.which(compiler):
        return f"forms need a C compiler, and '{compiler}' is not there. On Debian or Ubuntu: sudo apt-get install gcc"
    if not (Path(sysconfig.get_path("include")) / "Python.h").exists():
        return "forms need Python's C headers. On Debian or Ubuntu: sudo apt-get install python3-dev"
    return f"a form did not compile ({error}). Check that '{compiler}' works and that the disk has room."
