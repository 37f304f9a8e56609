"""Steady conduction in a circular tube with an isothermal bore, as a Fourier series (Maillet and Degiovanni, 1989).

With θ = T_bore - T, an outgoing flux q cos(nφ) on the outer wall gives θ = q R_n(r) cos(nφ). Angles are in radians.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import toeplitz

from inverse_fem.arrays import Array

_TERMS, _EXACT_TERMS = 3000, 200


@dataclass(frozen=True)
class SeriesTube:
    """A tube whose outer wall is divided into `sectors` of uniform flux: over its upper half if `symmetric`."""

    inner_radius: float
    outer_radius: float
    conductivity: float
    sectors: int = 18
    symmetric: bool = True

    @property
    def width(self) -> float:
        return (np.pi if self.symmetric else 2 * np.pi) / self.sectors

    @property
    def centres(self) -> Array:
        return (np.arange(self.sectors) + 0.5) * self.width

    def resistances(self, radii: Array, terms: int = _TERMS) -> Array:
        """Return R_n(r), with a row for each radius and a column for each harmonic n."""
        x, ratio, n = (
            np.asarray(radii)[:, None] / self.outer_radius,
            self.inner_radius / self.outer_radius,
            np.arange(1, terms),
        )
        waves = (x**n - (ratio**2 / x) ** n) / (n * (1 + ratio ** (2 * n)))
        return self.outer_radius / self.conductivity * np.hstack([np.log(x / ratio), waves])

    def influence(self, radii: Array, angles: Array, smeared: bool = False) -> Array:
        """Return θ at the points for a unit flux in each sector; if `smeared`, its mean over one sector's width."""
        n = np.arange(_TERMS)
        shape = np.sinc(n * self.width / (2 * np.pi))
        weights = self.resistances(radii) * shape ** (1 + smeared) * np.where(n, 2, 1) * self.width / (2 * np.pi)
        even = (weights * np.cos(np.outer(angles, n))) @ np.cos(np.outer(n, self.centres))
        return (
            2 * even
            if self.symmetric
            else even + (weights * np.sin(np.outer(angles, n))) @ np.sin(np.outer(n, self.centres))
        )

    @cached_property
    def wall_influence(self) -> Array:
        """The mean θ of the outer wall in each sector, for a unit flux in each sector."""
        return self.influence(np.full(self.sectors, self.outer_radius), self.centres, smeared=True)

    def piecewise(self, h: Array, excess: float, radii: Array, angles: Array) -> Array:
        """Return θ at the points, given each sector's h and `excess` = T_bore - T_fluid."""
        flux = np.linalg.solve(np.eye(self.sectors) + h[:, None] * self.wall_influence, h * excess)
        return self.influence(radii, angles) @ flux

    def exact(self, h: Callable[[Array], Array], excess: float, radii: Array, angles: Array) -> Array:
        """Return θ at the points for any h(φ), 0 ≤ φ < 2π, by solving q = h (excess - θ) for the harmonics of q."""
        count, n = 16 * _EXACT_TERMS, np.arange(1 - _EXACT_TERMS, _EXACT_TERMS)
        spectrum = np.fft.fft(h(2 * np.pi * np.arange(count) / count)) / count
        product = toeplitz(spectrum[: len(n)], spectrum[: len(n)].conj())
        at_wall = self.resistances(np.array([self.outer_radius]), _EXACT_TERMS)[0, np.abs(n)]
        flux = np.linalg.solve(np.eye(len(n)) + product * at_wall, excess * spectrum[n])
        return np.real((self.resistances(radii, _EXACT_TERMS)[:, np.abs(n)] * np.exp(1j * np.outer(angles, n))) @ flux)

    def coefficients(self, flux: Array, excess: float) -> Array:
        """Return each sector's h = q / (excess - θ_wall), from the sectors' fluxes along the last axis."""
        return flux / (excess - flux @ self.wall_influence.T)

    def roughness(self, end_terms: bool) -> Array:
        """Return the regularisation matrix, which takes second differences of the sectors' fluxes.

        `end_terms` adds first differences at φ = 0 and π, where a symmetric profile has zero slope.
        """
        unit = np.eye(self.sectors)
        if not self.symmetric:
            return np.roll(unit, 1, axis=0) - 2 * unit + np.roll(unit, -1, axis=0)
        return np.vstack([np.diff(unit, 2, axis=0), np.diff(unit, axis=0)[[0, -1] if end_terms else []]])

    def drift_factor(self, radii: Array, mean_h: float) -> Array:
        """Return dθ / d(T_bore - T_fluid) at these radii, for a uniform h."""
        biot = mean_h * self.outer_radius / self.conductivity
        return biot * np.log(radii / self.inner_radius) / (1 + biot * np.log(self.outer_radius / self.inner_radius))


def fit_flux(influence: Array, drops: Array, roughness: Array, weight: float) -> tuple[Array, Array]:
    """Minimise |influence q - drops|² + weight |roughness q|². Return q and the inverse of the normal matrix."""
    inverse = np.linalg.pinv(np.vstack([influence, np.sqrt(weight) * roughness]))
    return inverse[:, : len(drops)] @ drops, inverse @ inverse.T


def choose_weight(influence: Array, drops: Array, roughness: Array, noise: float | None, choice: str) -> float:
    """Choose the regularisation weight by the evidence, generalised cross-validation or the discrepancy principle."""
    count, penalised = len(drops), np.linalg.matrix_rank(roughness)
    free = influence.shape[1] - penalised

    def score(weight: float) -> float:
        flux, inverse = fit_flux(influence, drops, roughness, weight)
        squares = np.sum((influence @ flux - drops) ** 2) + 1e-24
        if choice == "gcv":
            return squares / max(count - np.trace(influence @ inverse @ influence.T), 0.5) ** 2
        if choice == "discrepancy" and noise:
            return abs(np.log(squares / (count * noise**2)))
        energy = squares + weight * np.sum((roughness @ flux) ** 2)
        fit = energy / noise**2 if noise else (count - free) * np.log(energy)
        return fit - np.linalg.slogdet(inverse)[1] - penalised * np.log(weight)

    return float(min(np.mean(np.sum(influence**2, axis=0)) * np.logspace(-8, 6, 141), key=score))
