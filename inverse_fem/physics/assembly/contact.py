"""A conductance between the two sides of a cut, evaluated at the nodes of the first side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from inverse_fem.arrays import Array, Nodal
from inverse_fem.physics.assembly.binding import Patch
from inverse_fem.physics.balance import Exchange
from inverse_fem.physics.elements.pointwise import Pointwise, Program
from inverse_fem.physics.elements.space import Space
from inverse_fem.physics.linearisation import Block, ControlDerivative, Linearisation
from inverse_fem.physics.terms import contact
from inverse_fem.physics.values.inputs import Input


@dataclass(frozen=True, eq=False)
class ContactExchange(Exchange):
    """The heat flow through a contact conductance, which is held in `flux`.

    `sides` holds each side's own nodes, and the indices of the nodes that face them in an array with ghosts.
    `carriers` are the matrices that move a heat flow, given at the nodes of the first or of the second side, out of
    the first body and into the second.
    """

    space: Space
    sides: Sequence[tuple[Array, Array]]
    carriers: tuple[Block, Block]
    law: Program

    @property
    def linear(self) -> bool:
        return not self.flux.varies_with_temperature

    @property
    def symmetric(self) -> bool:
        return self.linear

    @property
    def reach(self) -> Sequence[Block]:
        return self.carriers

    def add_to(self, term: Linearisation, ghosted: Array, by_controls: bool) -> None:
        near, far = (ghosted[..., nodes] for nodes in self.sides[0])
        h, slope, gains = self.flux.at(term.time, near, by_controls)
        flux, by_near, by_far, by_h = self.law([near, far, h])
        by_near = by_near if slope is None else by_near + by_h * slope
        on_first = [self._field(self.nodes, self.areas * part, ghosted) for part in (flux, by_near, by_far)]
        on_second = self._field(self.sides[1][0], on_first[2][..., self.sides[1][1]], ghosted)
        term.products.append((self.carriers[0], 1.0, on_first[0]))
        term.blocks += zip(self.carriers, (on_first[1], on_second), strict=True)
        term.control_derivatives += [
            ControlDerivative(c, self.nodes, self.areas * by_h * gain, self.carriers[0])
            for c, gain in gains
            if by_controls
        ]

    def conditions(self, time: Nodal, ghosted: Array) -> dict[str, Nodal]:
        return super().conditions(time, ghosted) | {"fluid_temperature": ghosted[..., self.sides[0][1]]}

    def fluxes(self, time: Nodal, ghosted: Array) -> dict[str, Nodal]:
        h, far = self.conditions(time, ghosted).values()
        return {"conduction": self.law([ghosted[..., self.nodes], far, h])[0]}

    def _field(self, nodes: Array | slice, values: Nodal, like: Array) -> Array:
        field = np.zeros((*like.shape[:-1], self.space.owned))
        field[..., nodes] = values
        return self.space.with_ghosts(field)


def contact_exchange(space: Space, name: str, patch: Patch, h: Input) -> ContactExchange:
    """Returns the exchange across the named contact, whose conductance is `h`."""
    (first, beside_first), (second, beside_second) = sides = [
        (nodes, space.local(partners)) for nodes, partners in space.partners[name]
    ]

    def matrix(*entries: tuple[Array, Array, float]) -> sparse.csr_array:
        rows, columns = (np.concatenate([entry[i] for entry in entries]) for i in (0, 1))
        values = np.concatenate([np.full(len(entry[0]), entry[2]) for entry in entries])
        return sparse.csr_array((values, (rows, columns)), shape=(space.owned, space.owned + len(space.ghosts)))

    carriers = (
        Block(
            matrix((first, first, 1), (second, beside_second, -1)), matrix((first, first, 1), (first, beside_first, -1))
        ),
        Block(
            matrix((first, beside_first, 1), (second, second, -1)),
            matrix((second, beside_second, 1), (second, second, -1)),
        ),
    )
    law = Pointwise(contact.outflow, 3).program([0, 1, 2])
    return ContactExchange(
        name, patch.nodes, patch.areas, {"h": h}, h, {}, contact.outflow, (), space, sides, carriers, law
    )
