"""The user's additions to the physics: named parameters for formulas, and extra terms of the heat equation."""

import keyword
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator

from inverse_fem.case.base import Part, errors_at
from inverse_fem.case.expressions import FUNCTIONS
from inverse_fem.case.units import COORDINATES, UNITS, kind_with_unit
from inverse_fem.case.values import AS_GIVEN, Uncertain, Unknown, Value, nominal, read_value
from inverse_fem.errors import InputError, suggest

NUMBER = "number"
"""The kind of a plain number, such as a named parameter, whose physical unit the product does not know."""


def _read_parameter(given: Any) -> Value:
    if isinstance(given, dict) and given.keys() == {"value"}:
        given = given["value"]
    value = read_value(given, NUMBER)
    if isinstance(value, Unknown) and (value.unknown or not isinstance(value.guess, float | None)):
        raise InputError("a parameter is one constant. Write unknown = [], and a number for its guess.")
    if not isinstance(nominal(value), float | Unknown):
        raise InputError("give a number, { value = ..., std = ... }, or { unknown = [], guess = ... }.")
    return value


Parameter = Annotated[float | Uncertain | Unknown, PlainValidator(_read_parameter), AS_GIVEN]


def require_free_name(name: str) -> None:
    """Refuse a parameter's name that is already a coordinate, a function or pi, or that a formula cannot hold."""
    if name in (*COORDINATES, *FUNCTIONS, "pi"):
        what = "a coordinate" if name in COORDINATES else "a function" if name in FUNCTIONS else "a constant"
        raise InputError(f"parameter.{name}: that is the name of {what} in formulas. Choose another.")
    if not (name.isascii() and name.isidentifier()) or keyword.iskeyword(name):
        raise InputError(f"parameter.{name}: a formula cannot hold that name. Use letters, digits and _, as in k0.")


def expected_value(parameter: Value) -> float:
    """Return a parameter's value before the fit: its stated value or guess, or else 1, moved within its bounds."""
    if not isinstance(parameter, Unknown):
        return nominal(parameter)
    low, high = parameter.min, parameter.max
    if parameter.guess is not None:
        return parameter.guess
    if low is not None and high is not None:
        return (low + high) / 2
    return max(1.0, 2 * low) if low is not None else 1.0 if high is None else min(1.0, high - abs(high) / 2 - 1e-3)


def _read_form(given: Any) -> Callable[..., Any]:
    if not callable(given):
        raise InputError("a term is a Python function, which a case file cannot hold. Give it to inverse_fem.Term.")
    return given


class Term(Part):
    """An extra term of the heat equation, written by the user in UFL.

    `form(T, v, measures, **coefficients)` returns the weak form of the heat that the body loses in unit time. `kinds`
    may name a coefficient's kind, such as "h", which gives it that kind's unit, physical range and prior.
    `units` may instead give it a unit alone, such as "W/m3K", in which the form receives it and results report it.
    """

    form: Annotated[
        Callable[..., Any], PlainValidator(_read_form), PlainSerializer(lambda form: getattr(form, "__name__", "form"))
    ]
    coefficients: dict[str, Any] = Field(default_factory=dict)
    kinds: dict[str, str] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)

    def kind(self, name: str) -> str:
        """Return the kind of the named coefficient, which is a plain number unless `kinds` or `units` has it."""
        return kind_with_unit(self.units[name]) if name in self.units else self.kinds.get(name, NUMBER)

    def _check(self) -> None:
        for name, kind in self.kinds.items():
            _require_among(name, self.coefficients, "kinds", "a coefficient")
            _require_among(kind, UNITS, f"kinds.{name}", "a kind of value")
        for name in self.units:
            _require_among(name, self.coefficients, "units", "a coefficient")
            if name in self.kinds:
                raise InputError(f"units.{name}: its kind already gives it a unit. Remove it from kinds or from units.")
        for name, given in self.coefficients.items():
            with errors_at(f"coefficients.{name}"):
                self.coefficients[name] = read_value(given, self.kind(name))


def _require_among(name: str, valid: Mapping[str, Any], key: str, what: str) -> None:
    if name not in valid:
        raise InputError(f"{key}: '{name}' is not {what}. {suggest(name, valid)}")
