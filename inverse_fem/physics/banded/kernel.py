"""Loads kernel.c, which is compiled on first use into the cache of forms."""

import ctypes
from functools import cache
from pathlib import Path

from inverse_fem.arrays import Array
from inverse_fem.physics.elements.compiling import compile_library


class System(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int) for name in ("stages", "nodes", "half")] + [
        (name, ctypes.c_void_p) for name in ("order", "start", "fixed", "scheme", "storage", "flow", "factors")
    ]


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(str(compile_library(Path(__file__).with_suffix(".c"))))


def call(name: str, system: System, *arguments: Array | int) -> None:
    """Call a function of the C kernel. Arrays must be contiguous doubles, and are changed in place."""
    passed = (value if isinstance(value, int) else ctypes.c_void_p(value.ctypes.data) for value in arguments)
    getattr(_library(), name)(ctypes.byref(system), *passed)
