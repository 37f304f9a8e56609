"""Defines an estimated quantity, as the Python API gives it."""

from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import COORDINATES, UNITS
from inverse_fem.errors import InputError
from inverse_fem.grid import interpolate
from inverse_fem.results.gridded import BAND_COLUMNS, NO_OVERALL_BAND, Gridded, with_both_systems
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

    def draws(self, count: int, *, overall: bool = False, seed: int | None = None) -> Array:
        """Return random fields that the readings allow, as an array of `count` x the shape of `value`.

        They have the spread of the band from the fit, or else of the `overall` one, and its correlations from knot to
        knot. So they give the band of any quantity. With one `seed`, the draws of a result's estimates belong together.
        """
        if self._roots is None:
            raise InputError(
                f"{self.name} has no draws: it is a large map, or its result has format 1 or 2. Run the case again, "
                "with a coarser resolution if it is a map."
            )
        if overall and self._shifts is None:
            raise InputError(NO_OVERALL_BAND)
        random = np.random.default_rng(seed)
        values = self._physical(
            self._level + np.tensordot(random.standard_normal((count, len(self._roots))), self._roots, 1)
        )
        if overall and self._shifts is not None:
            values += np.tensordot(random.standard_normal((count, len(self._shifts))), self._shifts, 1)
        return np.maximum(values, self._floor)

    def to_function(self, space: Any, values: Array | None = None, **fixed: float) -> Any:
        """Return a `dolfinx.fem.Function` in a scalar space. Give `t=` or `T=` if the estimate varies with one.

        It holds the estimate, or else other `values` on the same grid, such as an end of a band or a draw.
        """
        from inverse_fem.runtime.stack import dolfinx

        if not isinstance(space, dolfinx.fem.FunctionSpace) or space.value_shape:
            raise InputError('give a scalar space, as from dolfinx.fem.functionspace(mesh, ("Lagrange", 1)).')
        function, model = dolfinx.fem.Function(space, name=self.name), self._run.summary["model"]
        axes = "xyz" if set(model["axes"]) <= set("xyz") or "phi" in model["axes"] else model["axes"]
        places = dict(zip(axes, space.tabulate_dof_coordinates().T, strict=False))
        points = with_both_systems(places, model.get("mirrored", False)) | {k: np.array(v) for k, v in fixed.items()}
        for name in (name for name in self.coordinates if name not in points):
            raise InputError(f"{self.name} varies with {name}. Give its value, as in to_function(space, {name}=0).")
        if values is not None and np.shape(values) != self._grid.shape:
            raise InputError(f"values must have the shape {self._grid.shape} of {self.name}. Give one draw at a time.")
        function.x.array[:] = self._at(points)[0] if values is None else interpolate(self._grid.axes, values, points)
        return function

    def __repr__(self) -> str:
        if self.coordinates:
            return (
                f"Estimate({self.name} [{self.unit}] over {dict(zip(self.coordinates, self._grid.shape, strict=True))})"
            )
        value, *_, low, high = map(float, self._with_bands())
        band = "from the fit" if self._added is None else "overall"
        return f"Estimate({self.name} = {with_band(value, low, high, self.unit)}; 95 %, {band})"
