"""What a model predicts, in a form that does not depend on its mesh, and so can be set beside another's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.grid import between
from inverse_fem.heat.readings.pixel_readings import PixelReadings
from inverse_fem.heat.readings.table import Computed, Table


@dataclass(frozen=True)
class Outcome:
    """What a model predicts, or the difference between two models.

    `sensors` and `rates` cover all instants. `pixels` is some `instants` x all pixels, with NaN off the body.
    """

    sensors: Array
    rates: Array
    instants: Array
    pixels: Array
    measured: bool = False
    """Whether it is the error of a mesh as a better solution shows it, and so can be corrected for."""

    @staticmethod
    def sum(outcomes: Sequence["Outcome"], factors: Sequence[float]) -> "Outcome":
        sensors, rates, pixels = (
            np.tensordot(factors, [getattr(own, name) for own in outcomes], 1)
            for name in ("sensors", "rates", "pixels")
        )
        return Outcome(sensors, rates, outcomes[0].instants, pixels)

    @property
    def size(self) -> float:
        """The root mean square over the sensors and the pixels, in K."""
        return float(np.sqrt(np.nanmean(np.hstack([self.sensors[self.instants], self.pixels]) ** 2)))

    def at(self, instants: Array, pixels: PixelReadings | None) -> Table:
        """Returns the outcome as a table for readings at these instants. The pixels are interpolated in time."""

        def row(number: int) -> Array:
            assert pixels
            frame = between(self.instants, self.pixels, instants[number])
            return pixels.where_read(number, np.nan_to_num(frame[pixels.numbers]))

        return Table(self.sensors[instants], Computed(row) if pixels else None, self.rates[instants])
