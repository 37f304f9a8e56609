"""Makes UFL measures over parts of the body. Each carries the body's thickness, or its 2πr or 4πr²."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError, suggest
from inverse_fem.geometry.domain import Domain
from inverse_fem.runtime.stack import dolfinx, ufl


class Piece(NamedTuple):
    """This rank's cells or facets of a part of the body, and its extent across the mesh: a thickness, or 1."""

    entities: Array
    facets: bool
    thickness: float


@dataclass(frozen=True)
class Measure:
    """A sum of weighted UFL measures, such that `integrand * measure` is a form."""

    parts: tuple[tuple[Any, Any], ...]

    def __rmul__(self, integrand: Any) -> Any:
        return sum(weight * integrand * measure for weight, measure in self.parts)

    def __add__(self, other: "Measure") -> "Measure":
        return Measure(self.parts + other.parts)


class Measures(Mapping[str, Measure]):
    """The measure of each region and surface, by name. `mesh` serves `ufl.SpatialCoordinate` and `ufl.FacetNormal`."""

    def __init__(self, domain: Domain, order: int, named: Mapping[str, list[Piece]]) -> None:
        self.mesh, self._domain, self._named = domain.mesh, domain, named
        self._metadata: dict[str, Any] = {"quadrature_degree": 2 * order + 1}
        self._nodal = order == 1 and domain.sharing is not None
        if self._nodal:  # a swept wall then has seven points in its stencil, not twenty-seven
            self._metadata = {"quadrature_rule": "GLL", "quadrature_degree": 1}
        self.pieces: list[Piece] = []
        """The piece of each subdomain, in the order of their numbers, which start at 1."""
        # All integrals of one type must share one object, so these grow as measures are asked for.
        self._subdomains: dict[bool, list[tuple[int, Array]]] = {False: [], True: []}

    def __getitem__(self, name: str) -> Measure:
        if name not in self._named:
            raise InputError(f"the body has no region or surface '{name}'. {suggest(str(name), self._named)}")
        return Measure(tuple(map(self._part, self._named[name])))

    def __contains__(self, name: object) -> bool:
        return name in self._named

    def __iter__(self) -> Iterator[str]:
        return iter(self._named)

    def __len__(self) -> int:
        return len(self._named)

    def _part(self, piece: Piece) -> tuple[Any, Any]:
        mesh, entities = self.mesh, np.sort(piece.entities).astype(np.int32)
        if piece.facets:
            mesh.topology.create_connectivity(mesh.topology.dim, mesh.topology.dim - 1)
            entities = dolfinx.fem.compute_integration_domains(
                dolfinx.fem.IntegralType.exterior_facet, mesh.topology, entities
            )
        self.pieces.append(piece)
        subdomains = self._subdomains[piece.facets]
        subdomains.append((len(self.pieces), entities))
        # The weight is a polynomial in r. Its coefficients are constants, so that one compiled form serves every body.
        weight = dolfinx.fem.Constant(mesh, piece.thickness * np.array(self._domain.body.revolution))
        measure = ufl.Measure("ds" if piece.facets else "dx", mesh, len(self.pieces), self._metadata, subdomains)
        if self._nodal and not piece.facets:
            return weight[0] * self._domain.sharing, measure
        radius = ufl.SpatialCoordinate(mesh)[0]
        return weight[0] + (weight[1] + weight[2] * radius) * radius, measure
