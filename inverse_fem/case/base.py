"""The base class of every table of a case, and the field types that accept a number with a unit."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from inverse_fem.case.units import quantity
from inverse_fem.errors import InputError, suggest

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)


class _RaisesInputError(ModelMetaclass):
    """A metaclass that turns pydantic's errors into the `InputError` that the same fault in a case file would give."""

    def __call__(cls, /, **keys: Any) -> Any:
        try:
            return super().__call__(**keys)
        except ValidationError as error:
            raise InputError(f"{cls.__name__}: {explain(error)}") from None


class Part(BaseModel, metaclass=_RaisesInputError):
    """An immutable table of a case, which refuses unknown keys and suggests the nearest valid one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict):
            for key in given:
                if key not in cls.model_fields:
                    raise InputError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
            return {key: value for key, value in given.items() if value is not None}
        return given

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self._check()
        return self

    def _check(self) -> None:
        """Raise an `InputError` if keys that are each valid do not go together. Tables override this."""


def explain(error: ValidationError) -> str:
    """Describe the first validation error as `dotted.key: what is wrong and what to do`."""
    fault = error.errors()[0]
    key = ".".join(str(step + 1 if isinstance(step, int) else step) for step in fault["loc"])
    if fault["type"] == "missing":
        text = "this key is missing. Add it."
    elif fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
    elif fault["type"] == "literal_error":
        choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        text = f"{fault['input']!r} is not allowed. {suggest(str(fault['input']), choices)}"
    elif fault["type"] in ("model_type", "dict_type"):
        text = f"{fault['input']!r:.60} should be a table of keys."
    else:
        text = f"{fault['input']!r:.60} {fault['msg'].removeprefix('Input ').replace('tuple', 'list')}."
    return f"{key}: {text}" if key else text


@contextmanager
def errors_at(place: str, instead_of: str = "") -> Iterator[None]:
    """Name the `place` at the start of any `InputError` within the block, and drop its own prefix `instead_of`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {str(error).removeprefix(instead_of)}") from None


def in_units(kind: str) -> BeforeValidator:
    """Make a validator that converts a number, or a string such as "8 mm", to the product's unit for `kind`."""
    return BeforeValidator(partial(quantity, kind=kind))


Length = Annotated[float, in_units("length")]
Size = Annotated[float, Field(gt=0), in_units("length")]
Instant = Annotated[float, in_units("time")]
Duration = Annotated[float, Field(gt=0), in_units("time")]
Noise = Annotated[float, Field(gt=0), in_units("temperature_difference")]
Count = Annotated[int, Field(ge=1, strict=True)]
Positive = Annotated[float, Field(gt=0)]
