"""View factors and the radiosity balance of a sphere at the centre of an open tube.

The four surfaces, in order: the bead, the band around it, the rest of the wall, and the two openings. A shield is a
tube that is all band.
"""

import math

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.thermocouple.probe import Duct, Probe


def view_factors(probe: Probe) -> tuple[Array, Array]:
    """Return the four surfaces' areas, and the view factors F[i, j]: the fraction of what leaves i that reaches j."""
    tube = probe.enclosure
    radius, length = tube.diameter / 2, tube.length
    band = tube.band_length if isinstance(tube, Duct) else length
    bead, disc, girth = math.pi * probe.bead.diameter**2, math.pi * radius**2, math.pi * tube.diameter
    areas = np.array([bead, girth * band, girth * (length - band), 2 * disc])

    def between_discs(distance: float) -> float:
        """Return area times view factor between two cross-sections of the tube, this far apart."""
        return disc * (2 * radius / (distance + math.hypot(distance, 2 * radius))) ** 2

    def beyond(span: float) -> float:
        """Return the view factor from the bead to all that lies outside a centred length `span` of the tube."""
        return 1 - span / math.hypot(span, 2 * radius)

    near, far = between_discs((length - band) / 2), between_discs((length + band) / 2)
    exchange = np.zeros((4, 4))
    exchange[0, 1:] = bead * np.array([1 - beyond(band), beyond(band) - beyond(length), beyond(length)])
    exchange[1, 3] = 2 * (near - far)
    exchange[1, 2] = 2 * (disc - between_discs(band)) - exchange[1, 3]
    exchange[2, 3] = 2 * (disc - between_discs(length)) - exchange[1, 3]
    exchange += exchange.T
    # A ray through the centre ends on the surface it began on, so a small bead's shadow is on the diagonal.
    exchange += np.diag(areas - exchange.sum(axis=1))
    absent = areas == 0
    factors = exchange / np.where(absent, 1, areas)[:, None]
    factors[absent] = np.eye(4)[absent]
    return areas, factors


def exchange_factors(probe: Probe) -> Array:
    """Return the c[j] in the bead's net loss, q = Σ c[j] sigma (T_bead⁴ - T_j⁴), for the band, wall and openings.

    The radiosities obey J = e E + (1 - e) F J, and q = (1 - F) J. The openings are black.
    """
    _, factors = view_factors(probe)
    emissivity = np.array([probe.bead.emissivity, probe.enclosure.emissivity, probe.enclosure.emissivity, 1.0])
    radiosity = np.linalg.solve(np.eye(4) - (1 - emissivity)[:, None] * factors, np.diag(emissivity))
    return -((np.eye(4) - factors) @ radiosity)[0, 1:]
