"""Evaluates a scalar UFL expression, and the derivatives that UFL finds of it, on arrays of nodes."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from inverse_fem.runtime.stack import basix, ufl

_SYMBOLS = ufl.FunctionSpace(
    ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,))), basix.ufl.element("Lagrange", "interval", 1)
)
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "Sum": operator.add, "Product": operator.mul, "Division": np.divide, "Power": np.power, "Abs": abs, "Ln": np.log,
    "MinValue": np.minimum, "MaxValue": np.maximum, "Conditional": np.where, "NotCondition": np.logical_not,
    "AndCondition": np.logical_and, "OrCondition": np.logical_or, "EQ": operator.eq, "NE": operator.ne,
    "LT": operator.lt, "LE": operator.le, "GT": operator.gt, "GE": operator.ge, "Real": np.real, "Conj": np.conj,
}  # fmt: skip
_SMALL_POWERS = (2, 3, 4)
"""These powers are computed as repeated products, which is several times faster."""

type Program = Callable[[Sequence[Any]], list[Any]]


class Pointwise:
    """The UFL expression that `function` returns for `count` scalar symbols."""

    def __init__(self, function: Callable[..., Any], count: int) -> None:
        self._symbols = [ufl.Coefficient(_SYMBOLS) for _ in range(count)]
        self._expression = ufl.as_ufl(function(*self._symbols))

    def derivative(self, argument: int) -> Any:
        return ufl.algorithms.expand_derivatives(ufl.diff(self._expression, self._symbols[argument]))

    def arguments_of(self, expression: Any) -> set[int]:
        held = {symbol.count() for symbol in ufl.algorithms.extract_coefficients(expression)}
        return {number for number, symbol in enumerate(self._symbols) if symbol.count() in held}

    def program(self, derivatives: Sequence[int]) -> Program:
        """Returns a NumPy function that gives the expression, and its derivative in each listed argument."""
        slots = {symbol: number for number, symbol in enumerate(self._symbols)}
        constants: list[float] = [0.0] * len(slots)
        operations: list[tuple[int, Callable[..., Any], list[int]]] = []

        def slot(node: Any) -> int:
            if node not in slots:
                function, operands = (None, ()) if node._ufl_is_literal_ else _operation(node)
                places = [slot(operand) for operand in operands]
                slots[node] = len(constants)
                constants.append(0.0 if function else float(node))
                if function:
                    operations.append((slots[node], function, places))
            return slots[node]

        outputs = [slot(node) for node in (self._expression, *map(self.derivative, derivatives))]

        def run(arguments: Sequence[Any]) -> list[Any]:
            values = [*arguments, *constants[len(arguments) :]]
            for target, function, places in operations:
                values[target] = function(*[values[place] for place in places])
            return [values[place] for place in outputs]

        return run


def _operation(node: Any) -> tuple[Callable[..., Any], Sequence[Any]]:
    name, operands = node._ufl_class_.__name__, node.ufl_operands
    if name == "Power" and operands[1]._ufl_is_literal_ and float(operands[1]) in _SMALL_POWERS:
        return partial(_repeated_product, int(operands[1])), operands[:1]
    return _OPERATIONS.get(name) or getattr(np, name.lower()), operands


def _repeated_product(count: int, value: Any) -> Any:
    return reduce(operator.mul, [value] * count)
