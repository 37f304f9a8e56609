"""A term of any form, assembled by DOLFINx with the derivatives and adjoints that UFL finds."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from inverse_fem.arrays import Array
from inverse_fem.physics.elements.compiling import compile_form
from inverse_fem.physics.elements.space import Space
from inverse_fem.physics.linearisation import Block, ControlDerivative, Linearisation
from inverse_fem.physics.values.inputs import Fields, Input
from inverse_fem.runtime.parallel import total
from inverse_fem.runtime.stack import ufl


class Coefficient(NamedTuple):
    """A field of the form, which takes an input's values on some nodes."""

    function: Any
    nodes: Array
    value: Input


class _Derivative:
    """The Jacobian of a form with respect to one of its fields, assembled again only when a field in it changes."""

    def __init__(self, space: Space, form: Any, field: Any) -> None:
        self._space = space
        self.form = ufl.algorithms.expand_derivatives(ufl.derivative(form, field, ufl.TrialFunction(space.functions)))
        self._compiled = [] if self.form.empty() else [compile_form(f, space.comm) for f in self._both()]
        self._values: list[Array] | None = None

    def _both(self) -> tuple[Any, Any]:
        return self.form, ufl.adjoint(self.form)

    def __call__(self) -> Block:
        space, values = self._space, [field.x.array.copy() for field in self.form.coefficients()]
        if self._values is None or total(space.comm, float(not all(map(np.array_equal, values, self._values)))):
            empty = sparse.csr_array((space.owned, space.owned + len(space.ghosts)))
            self._block = Block(*map(space.matrix, self._compiled)) if self._compiled else Block(empty)
            self._values = values
        return self._block


class Assembled:
    """A term of the heat balance whose residual and Jacobians DOLFINx assembles from a UFL form."""

    symmetric = False

    def __init__(self, space: Space, form: Any, temperature: Any, coefficients: Sequence[Coefficient]) -> None:
        self._space, self.temperature, self.coefficients = space, temperature, coefficients
        self.form, self.signature = form, form.signature()
        self._residual = compile_form(form, space.comm)
        self._by_temperature = _Derivative(space, form, temperature)
        self._by_coefficient: Mapping[int, Callable[[], Block]] = {
            number: _Derivative(space, form, function)
            for number, (function, _, value) in enumerate(coefficients)
            if value.controls or value.varies_with_temperature
        }
        self.linear = temperature not in self._by_temperature.form.coefficients() and not any(
            coefficient.value.varies_with_temperature for coefficient in coefficients
        )
        self.reach = [derivative() for derivative in (self._by_temperature, *self._by_coefficient.values())]

    def given(self, fields: Fields) -> Self:
        other = copy.copy(self)
        other.coefficients = [one._replace(value=one.value.given(fields)) for one in self.coefficients]
        return other

    def add_to(self, term: Linearisation, ghosted: Array, by_controls: bool) -> None:
        space = self._space
        space.fill(self.temperature, term.temperature)
        samples = [value.at(term.time, ghosted[nodes], by_controls) for _, nodes, value in self.coefficients]
        for (function, nodes, _), sample in zip(self.coefficients, samples, strict=True):
            space.fill(function, sample.value, nodes)
        term.add_local(slice(None), space.vector(self._residual))
        term.blocks.append((self._by_temperature(), 1.0))
        for number, derivative in self._by_coefficient.items():
            nodes, (_, slope, gains) = self.coefficients[number].nodes, samples[number]
            if slope is not None:
                slopes = np.zeros(space.owned)
                slopes[nodes] = slope
                term.blocks.append((derivative(), space.with_ghosts(slopes)))
            term.control_derivatives += [
                ControlDerivative(control, nodes, gain, derivative()) for control, gain in gains if by_controls
            ]
