"""Conduction: ∫ k ∇T·∇v dx. Where k varies with T, the Kirchhoff potential Θ = ∫ k dT takes the place of k T."""

from typing import Any


def form(conductivity: Any, potential: Any, v: Any, dx: Any, along: Any) -> Any:
    """Returns the weak form of conduction. `along` is 1 for each axis on which this conductivity acts."""
    return conductivity * sum(acts * potential.dx(i) * v.dx(i) for i, acts in enumerate(along)) * dx
