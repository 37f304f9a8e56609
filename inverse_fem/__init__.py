"""The local heat transfer coefficient, with error bars, from measured temperatures.

Names are loaded when first used, so that reading a result needs neither DOLFINx nor MPI.
"""

from importlib import import_module
from pathlib import Path
from typing import Any

SHAPE_HOMES = {
    f"case.shapes.{path.stem}": (path.stem.title().replace("_", ""),)
    for path in sorted((Path(__file__).parent / "case" / "shapes").glob("[a-z]*.py"))
}
_HOMES: dict[str, tuple[str, ...]] = {
    **SHAPE_HOMES,
    "case.camera": ("Camera",),
    "case.conditions": ("Contact", "Material", "Surface", "Time"),
    "case.extensions": ("Term",),
    "case.instruments": ("Measurements", "Sensor"),
    "case.loading": ("load_case",),
    "case.schema": ("Case",),
    "case.values": ("Unknown",),
    "errors": ("InputError", "RunError"),
    "library.own_model": ("Solution", "invert"),
    "library.variable": ("Variable",),
    "library.problem": ("Forms", "Problem"),
    "results.estimates": ("Estimate",),
    "results.result": ("Result",),
    "results.storage": ("load_result",),
    "workflow.estimating": ("estimate",),
    "workflow.joint.estimating": ("estimate_jointly",),
    "workflow.planning": ("plan", "plan_jointly"),
    "workflow.simulating": ("simulate",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"inverse_fem.{module}"), name)
    raise AttributeError(f"module 'inverse_fem' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
