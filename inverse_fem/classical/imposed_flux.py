"""The heat flux that a surface receives apart from its convection and its own radiation."""

from collections.abc import Callable

from inverse_fem.arrays import Nodal
from inverse_fem.case.conditions import SURFACE_KINDS, Surface
from inverse_fem.physics.terms.surface import LAWS


def imposed_flux(surface: Surface, wall: Nodal, known: Callable[[str, str], Nodal]) -> Nodal:
    """Return the flux into the body at a `wall` temperature. `known` gives a value from its key and its kind."""
    laws = ((LAWS[name], keys) for name, keys in surface.laws().items() if name not in ("convection", "radiation"))
    return -sum(law.outflow(wall, *(known(key, SURFACE_KINDS[key]) for key in keys)) for law, keys in laws)
