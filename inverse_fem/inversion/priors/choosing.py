"""Picks the prior that a case asks for."""

from inverse_fem.grid import Grid
from inverse_fem.inversion.priors.base import Prior, PriorOptions
from inverse_fem.inversion.priors.smooth import Smooth
from inverse_fem.inversion.priors.tikhonov import Tikhonov
from inverse_fem.inversion.priors.total_variation import TotalVariation


def prior_for(grid: Grid, options: PriorOptions, logarithmic: bool, is_map: bool) -> Prior:
    """Returns the prior with which a fit starts. The adaptive prior starts as the smooth one."""
    if not grid.axes:
        return Prior()
    if options.prior == "total_variation":
        return TotalVariation(grid, options, logarithmic)
    return (Tikhonov if options.prior == "tikhonov" else Smooth)(grid, options, logarithmic, is_map)
