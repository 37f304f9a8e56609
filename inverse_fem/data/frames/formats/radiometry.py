"""From a FLIR camera's counts to the surface's temperature.

A black body at T gives S(T) = R1 / (R2 (exp(B / T) - F)) - O counts. The camera sees the surface through the air and
any window, each of which emits what it absorbs:

    counts = w (a (e S(T) + (1 - e) S(reflected)) + (1 - a) S(air)) + (1 - w) S(window)
"""

from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import ZERO_CELSIUS

# The logarithm of the water in saturated air, in g/m3, as a cubic in degC, as FLIR's own formula has it.
_SATURATION = (6.8455e-7, -2.7816e-4, 6.939e-2, 1.5587)


@dataclass(frozen=True, slots=True)
class Calibration:
    """A FLIR frame's Planck constants and ambient settings, with temperatures in K and the distance in m."""

    emissivity: float
    reflected: float
    distance: float
    air: float
    humidity: float
    window: float
    window_transmission: float
    r1: float
    r2: float
    b: float
    f: float
    offset: float
    alpha1: float
    alpha2: float
    beta1: float
    beta2: float
    x: float
    raw_range: tuple[int, int]
    """The counts at which the detector saturates, at the cold end and at the hot end."""

    @property
    def air_transmission(self) -> float:
        humidity = self.humidity / 100 if self.humidity > 2 else self.humidity  # some cameras store per cent
        water = np.sqrt(humidity * np.exp(np.polyval(_SATURATION, self.air - ZERO_CELSIUS)))
        first, second = (
            np.exp(-np.sqrt(self.distance) * (alpha + beta * water))
            for alpha, beta in ((self.alpha1, self.beta1), (self.alpha2, self.beta2))
        )
        return float(self.x * first + (1 - self.x) * second)

    def celsius(self, counts: Array) -> Array:
        """Return temperatures: infinite where the detector is saturated, and NaN where none gives such counts."""
        with np.errstate(all="ignore"):
            signal = counts.astype(float)
            for share, rest in (
                (self.window_transmission, self.window),
                (self.air_transmission, self.air),
                (self.emissivity, self.reflected),
            ):
                signal = (signal - (1 - share) * self._black(rest)) / share if share != 1 else signal
            kelvin = self.b / np.log(self.r1 / (self.r2 * (signal + self.offset)) + self.f)
        saturated = (counts <= self.raw_range[0]) | (counts >= self.raw_range[1])
        return np.where(saturated, np.inf, np.where(kelvin > 0, kelvin - ZERO_CELSIUS, np.nan))

    def _black(self, kelvin: float) -> float:
        return self.r1 / (self.r2 * (np.exp(np.divide(self.b, kelvin)) - self.f)) - self.offset
