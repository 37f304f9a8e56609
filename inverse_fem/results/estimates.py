"""Defines an estimated quantity, as the Python API gives it."""

from typing import Any

import numpy as np

from inverse_fem.case.units import COORDINATES, UNITS
from inverse_fem.errors import InputError
from inverse_fem.results.gridded import BAND_COLUMNS, Gridded
from inverse_fem.results.wording import with_band


class Estimate(Gridded):
    """An estimated quantity. `value` and the ends of both bands are arrays over `coordinates`, in `unit`."""

    def plot(self, ax: Any = None) -> Any:
        """Draw the curve within its bands, or the map, and return Matplotlib's axes. Lengths are drawn in mm.

        It draws on `ax` if that is given, and otherwise on a new figure of pyplot's, in your own style.
        """
        from inverse_fem.results.charts.estimates import estimate_chart
        from inverse_fem.results.stills.panels import draw_alone

        if not self.coordinates:
            raise InputError(f"{self.name} is one constant, which has no plot. Print it.")
        return draw_alone(estimate_chart(self).panels[0], ax)

    def to_xarray(self) -> Any:
        """Return a Dataset of `value`, `fit_low`, `fit_high`, `overall_low` and `overall_high`, NaN off the surface."""
        import xarray

        arrays = zip(("value", *BAND_COLUMNS), self._with_bands(), strict=False)
        on, unit = tuple(self.coordinates), {"units": self.unit}
        return xarray.Dataset(
            {key: (on, np.where(self._inside, values, np.nan), unit) for key, values in arrays},
            {name: (name, knots, {"units": UNITS[COORDINATES[name]]}) for name, knots in self.coordinates.items()},
            {"name": self.name},
        )

    def to_dataframe(self) -> Any:
        """Return the table of NAME.bands.csv: the coordinates, the value and both bands, at each knot."""
        import pandas

        return pandas.DataFrame(self._table(self._columns()))

    def __repr__(self) -> str:
        if self.coordinates:
            return (
                f"Estimate({self.name} [{self.unit}] over {dict(zip(self.coordinates, self._grid.shape, strict=True))})"
            )
        value, *_, low, high = map(float, self._with_bands())
        band = "from the fit" if self._added is None else "overall"
        return f"Estimate({self.name} = {with_band(value, low, high, self.unit)}; 95 %, {band})"
