"""The kinds of `[geometry]`. A file `some_body.py` in this folder that defines `SomeBody` is found by itself."""

from importlib import import_module
from typing import Any

from inverse_fem import SHAPE_HOMES
from inverse_fem.case.shape import Shape
from inverse_fem.errors import InputError, suggest

_CLASSES = [getattr(import_module(f"inverse_fem.{home}"), name) for home, (name,) in SHAPE_HOMES.items()]
SHAPES: dict[str, type[Shape]] = {shape.model_fields["kind"].default: shape for shape in _CLASSES}


def read_shape(given: Any) -> Shape:
    """Validate a `[geometry]` table as the class that its `kind` names."""
    if isinstance(given, Shape):
        return given
    kind = str(given.get("kind", "")) if isinstance(given, dict) else ""
    if kind not in SHAPES:
        in_files = [name for name in SHAPES if name != "dolfinx"]
        raise InputError(f"kind {f'{kind!r} is not known' if kind else 'is missing'}. {suggest(kind, in_files)}")
    return SHAPES[kind].model_validate(given)
