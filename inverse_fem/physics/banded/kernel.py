"""Loads kernel.c, which is compiled on first use into the cache of forms."""

import ctypes
from ctypes import c_double, c_int, c_void_p
from functools import cache
from pathlib import Path

from inverse_fem.arrays import Array
from inverse_fem.physics.elements.compiling import compile_library


class Term(ctypes.Structure):
    _fields_ = [("fixed_part", c_void_p), ("count", c_int), *((n, c_void_p) for n in ("blocks", "slopes", "diagonal"))]


class System(ctypes.Structure):
    _fields_ = [
        *((name, c_int) for name in ("stages", "nodes", "patience")),
        ("tolerance", c_double),
        *((name, c_void_p) for name in ("order", "fixed", "start", "row_ends", "rows", "columns", "diagonal")),
        *((name, c_void_p) for name in ("factor_ends", "factor_columns", "pivots", "slots", "scheme")),
        ("storage", Term),
        ("flow", Term),
    ]


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(str(compile_library(Path(__file__).with_suffix(".c"))))


def call(name: str, system: System, values: Array, *numbers: int) -> None:
    """Calls a function of the C kernel. The values must be contiguous doubles, and are changed in place."""
    if not getattr(_library(), name)(ctypes.byref(system), c_void_p(values.ctypes.data), *numbers):
        raise MemoryError
