"""The stored heat or the outflow at one state, with the derivatives that the sensitivity and adjoint problems use."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from inverse_fem.arrays import Array, Nodal
from inverse_fem.physics.elements.space import Space
from inverse_fem.physics.values.controls import Control, Gradient, Levels

type Nodes = Array | slice


@dataclass(frozen=True, eq=False)
class Block:
    """This rank's rows of a sparse matrix, and those of its transpose unless it is symmetric."""

    matrix: sparse.csr_array
    transposed: sparse.csr_array | None = None

    @cached_property
    def _lumped(self) -> Array | None:
        diagonal = self.matrix.diagonal()
        return diagonal if self.matrix.nnz == np.count_nonzero(diagonal) else None

    def apply(self, values: Array) -> Array:
        """Multiplies values with ghosts by the matrix."""
        return (self.matrix @ values.T).T if self._lumped is None else self._lumped * values[..., : len(self._lumped)]

    def pull(self, weight: Array) -> Array:
        """Multiplies a weight with ghosts by the transposed matrix."""
        return self.apply(weight) if self.transposed is None else (self.transposed @ weight.T).T


class ControlDerivative(NamedTuple):
    """A term's derivative in a control: `gain` times the change of its level on `nodes`, `through` any matrix."""

    control: Control
    nodes: Nodes
    gain: Any
    through: Block | None = None

    def pull(self, weight: Array) -> Array:
        """Returns the derivative of weight · term with respect to the level at each node."""
        return self.gain * (self.through.pull(weight) if self.through else weight)[..., self.nodes]


@dataclass
class Linearisation:
    """The value of some terms at one state, with their derivatives.

    The Jacobian in T is `diagonal`, plus each of `blocks` with its columns multiplied by their slope. Arrays may have
    a first axis over several instants.
    """

    space: Space
    time: Nodal
    temperature: Array
    blocks: list[tuple[Block, Nodal]] = field(default_factory=list)
    diagonal: Nodal = 0.0
    control_derivatives: list[ControlDerivative] = field(default_factory=list)
    local: Nodal = 0.0
    products: list[tuple[Block, Nodal, Array]] = field(default_factory=list)
    """The rest of the value, as scale x block x field. It is multiplied out only if the value is asked for."""

    def value(self) -> Nodal:
        result = self.local
        for block, scale, values in self.products:
            result = result + (block.apply(values) if scale == 1 else scale * block.apply(values))
        return result

    def add_local(self, nodes: Nodes, value: Nodal, slope: Nodal | None = None) -> None:
        """Adds a value, and its slope in T, at some nodes. The arrays passed may be kept and changed later."""
        if isinstance(self.local, float) or isinstance(self.diagonal, float):
            if isinstance(nodes, slice) and all(
                getattr(a, "shape", ()) == self.temperature.shape for a in (value, slope)
            ):
                self.local, self.diagonal = value, slope  # type: ignore[assignment]
                return
            self.local, self.diagonal = np.zeros((2, *self.temperature.shape))
        self.local[..., nodes] += value
        if slope is not None:
            self.diagonal[..., nodes] += slope

    def vary(self, change: Array | None, direction: Levels) -> Array:
        """Returns the change of the value for a change of T, with ghosts, and of the controls."""
        result = np.zeros(self.temperature.shape)
        if change is not None:
            if not isinstance(self.diagonal, float):
                result += self.diagonal * change[..., : self.space.owned]
            for block, slope in self.blocks:
                result += block.apply(slope * change)
        for control, nodes, gain, through in self.control_derivatives:
            if control.key in direction:
                target = np.zeros(result.shape) if through else result
                target[..., nodes] += gain * control.blend(direction[control.key], *self._where(nodes))
                if through:
                    result += through.apply(self.space.with_ghosts(target))
        return result

    def pull_state(self, weight: Array) -> Array:
        """Applies the transpose of the Jacobian in T to a weight with ghosts."""
        count = self.space.owned
        result = self.diagonal * weight[..., :count]
        for block, slope in self.blocks:
            result += (slope if isinstance(slope, float) else slope[..., :count]) * block.pull(weight)
        return result

    def pull_controls(self, weight: Array, gradient: Gradient) -> None:
        """Adds the transpose of `vary` with respect to the controls to `gradient`."""
        for derivative in self.control_derivatives:
            derivative.control.unblend(
                derivative.pull(weight), gradient.of(derivative.control), *self._where(derivative.nodes)
            )

    def _where(self, nodes: Nodes) -> tuple[Nodal, Array]:
        return self.time, self.temperature[..., nodes]
