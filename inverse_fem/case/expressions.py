"""Parses and evaluates the formulas of a case. Only listed operations are allowed, and `eval` is never used."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from inverse_fem import limits
from inverse_fem.arrays import Nodal
from inverse_fem.case.units import COORDINATES
from inverse_fem.errors import InputError, suggest

type _Evaluator = Callable[[Mapping[str, Nodal]], Any]

_ONE_ARGUMENT = (
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh",
    "exp", "log", "log10", "sqrt", "abs", "sign", "floor", "radians", "degrees",
)  # fmt: skip
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {name: (getattr(np, name), 1) for name in _ONE_ARGUMENT} | {
    "atan2": (np.atan2, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive, ast.And: np.logical_and, ast.Or: np.logical_or,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
}  # fmt: skip


class ColumnCall(NamedTuple):
    """The arguments of `column(...)` in a formula: a column of the log by name or number, and perhaps its unit."""

    column: str | int
    unit: str | None = None


@dataclass(frozen=True)
class Formula:
    """A function of named `variables`, evaluated on arrays. `tree` is its syntax tree, if it came from text."""

    variables: frozenset[str]
    evaluate: _Evaluator
    tree: ast.expr | None = None

    def __call__(self, coordinates: Mapping[str, Nodal]) -> Any:
        with np.errstate(all="ignore"):
            return self.evaluate(coordinates)

    @property
    def columns(self) -> dict[str, ColumnCall]:
        """The columns of the log that the formula reads. Each is one of its `variables`, named by the call's text."""
        calls = (node for node in ast.walk(self.tree) if isinstance(node, ast.Call)) if self.tree else ()
        return {text: _column_call(node) for node in calls if (text := ast.unparse(node)) in self.variables}

    def given(self, values: Mapping[str, float]) -> "Formula":
        """Return the formula with some of its variables fixed at the given values."""
        return Formula(self.variables - values.keys(), lambda at: self.evaluate({**at, **values}))


@cache
def parse(text: str, parameters: tuple[str, ...] | None = (), with_columns: bool = False) -> Formula:
    """Parse a formula that may use the coordinates and `parameters`, or any name if `parameters` is None."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"the expression is over {limits.EXPRESSION_CHARACTERS} characters long. Use a table.")
    try:
        tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"'{text[:80]}' is not a formula. Check its brackets, and write every product with *."
        ) from None
    formula = compiled(tree)
    names = formula.variables - formula.columns.keys() if with_columns else formula.variables
    for name in sorted(names - {*COORDINATES, *parameters}) if parameters is not None else ():
        known = [*COORDINATES, "pi", *(parameters or ())]
        hint = f" A column of the log is written column('{name}')." * with_columns
        raise InputError(f"'{name}' is not known in an expression. {suggest(name, known)}{hint}")
    return formula


def compiled(tree: ast.expr) -> Formula:
    """Turn a syntax tree into a `Formula`, refusing any operation that is not listed in this module."""
    variables: set[str] = set()
    evaluate = _compile(tree, variables, 0)
    return Formula(frozenset(variables), evaluate, tree)


def _column_call(node: ast.Call) -> ColumnCall:
    match [argument.value if isinstance(argument, ast.Constant) else None for argument in node.args]:
        case [str() | int() as column, *unit] if column and list(map(type, unit)) in ([], [str]):
            return ColumnCall(column, *map(str, unit))
    raise InputError("column() takes a name in quotes or a number from 1, and perhaps a unit: column('I', 'mA').")


def _compile(node: ast.expr, variables: set[str], depth: int) -> _Evaluator:
    if depth > limits.EXPRESSION_DEPTH:
        raise InputError(f"the expression nests deeper than {limits.EXPRESSION_DEPTH} levels. Use a table.")

    def apply(function: Callable[..., Any], *operands: ast.expr) -> _Evaluator:
        parts = [_compile(operand, variables, depth + 1) for operand in operands]
        return lambda at: 1.0 * function(*(part(at) for part in parts))

    match node:
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e308:
            return lambda at: float(number)
        case ast.Name(id="pi"):
            return lambda at: np.pi
        case ast.Name(id=name):
            variables.add(name)
            return lambda at: at[name]
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("'^' is not a power here. Write ** instead.")
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], left, right)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], operand)
        case ast.BoolOp(op, [first, *rest]):
            return apply(_OPERATORS[type(op)], first, ast.BoolOp(op, rest) if len(rest) > 1 else rest[0])
        case ast.Compare(left, [op, *ops], [middle, *rest]) if ops:
            return apply(np.logical_and, ast.Compare(left, [op], [middle]), ast.Compare(middle, ops, rest))
        case ast.Call(func=ast.Name(id="column"), keywords=[]):
            _column_call(node)
            variables.add(text := ast.unparse(node))
            return lambda at: at[text]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in FUNCTIONS:
                raise InputError(f"'{name}' is not a known function. {suggest(name, FUNCTIONS)}")
            function, count = FUNCTIONS[name]
            if len(arguments) != count:
                raise InputError(f"{name}() takes {count} argument(s), not {len(arguments)}.")
            return apply(function, *arguments)
    raise InputError("an expression may hold only numbers, coordinates, + - * / ** %, < > <= >=, and functions.")
