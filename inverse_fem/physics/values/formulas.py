"""Translates a case's formula to UFL, so that it can be differentiated with respect to T and to its parameters."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from inverse_fem.arrays import Array, Nodal
from inverse_fem.case.expressions import Formula, compiled
from inverse_fem.physics.values.inputs import Fields, Input, Known, Sample, UsersFormula
from inverse_fem.runtime.stack import ufl

_SAME_NAME = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "atan2")
_SMOOTH: dict[object, Callable[..., Any]] = {name: getattr(ufl, name) for name in _SAME_NAME} | {
    "log": ufl.ln, "log10": lambda a: ufl.ln(a) / math.log(10), "abs": abs, "min": ufl.min_value, "max": ufl.max_value,
    "radians": lambda a: a * (math.pi / 180), "degrees": lambda a: a * (180 / math.pi),
    "where": lambda test, a, b: ufl.conditional(ufl.ne(test, 0), a, b),
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: lambda a: a,
}  # fmt: skip


def formula_input(formula: Formula, fixed: Mapping[str, Nodal], parameters: Mapping[str, Input]) -> Input:
    """Returns a formula as an input.

    `fixed` holds the coordinates and the exact parameters. `parameters` holds the names whose values may change: the
    parameters that the inversion moves, and the columns of the log.
    """
    moving = {name: part for name, part in parameters.items() if name in formula.variables}
    inputs: list[Input] = list(moving.values())

    def leaf(part: Formula) -> Input:
        """Returns a part with no derivative, which is either fixed or changes in steps as a comparison does."""
        return _Stepwise(part, fixed, moving) if part.variables & {"t", "T", *moving} else Known.fixed(part(fixed))

    def translated(node: ast.expr) -> Callable[[tuple], Any]:
        """Returns the node as a function of the UFL symbols, which are T and then the inputs."""
        part = compiled(node)
        if isinstance(node, ast.Name) and node.id in ("T", *moving):
            return operator.itemgetter(["T", *moving].index(node.id))
        function, operands = _operation(node) if part.variables & {"T", *moving} else (None, [])
        if function is None:
            inputs.append(leaf(part))
            return operator.itemgetter(len(inputs))
        parts = [translated(operand) for operand in operands]
        return lambda symbols: function(*(operand(symbols) for operand in parts))

    if not formula.variables & {"T", *moving}:
        return leaf(formula)
    assert formula.tree
    build = translated(formula.tree)
    return UsersFormula(lambda *symbols: build(symbols), inputs)


class _Stepwise(Input):
    """A formula whose derivatives count as zero."""

    def __init__(self, formula: Formula, fixed: Mapping[str, Nodal], parameters: Mapping[str, Input]) -> None:
        self._formula, self._fixed, self._parameters = formula, fixed, parameters
        self.varies_with_temperature = "T" in formula.variables

    def given(self, fields: Fields) -> Input:
        return _Stepwise(self._formula, self._fixed, {n: value.given(fields) for n, value in self._parameters.items()})

    def at(self, time: Nodal, temperature: Array, gains: bool = True) -> Sample:
        values = {name: value.at(time, temperature).value for name, value in self._parameters.items()}
        return Sample(self._formula({**self._fixed, **values, "t": time, "T": temperature}))


def _operation(node: ast.expr) -> tuple[Callable[..., Any] | None, list[ast.expr]]:
    match node:
        case ast.BinOp(left, ast.Mod(), right):
            turns = ast.Call(ast.Name("floor"), [ast.BinOp(left, ast.Div(), right)], [])
            return (lambda a, b, count: a - b * count), [left, right, turns]
        case ast.BinOp(left, op, right):
            return _SMOOTH[type(op)], [left, right]
        case ast.UnaryOp(op, operand):
            return _SMOOTH[type(op)], [operand]
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return _SMOOTH.get(name), arguments
    return None, []
