"""The posterior of maps, and of any constants beside them, with no matrix formed."""

import copy
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.maps.approximate_hessian import ApproximateHessian
from inverse_fem.heat.maps.gaps import Gaps, GapSolver
from inverse_fem.heat.maps.local_variance import Spectrum, between_knots, local_variance
from inverse_fem.heat.maps.secants import Secants
from inverse_fem.inversion.krylov import conjugate_gradients
from inverse_fem.inversion.parameters import Parameter, Settings

_STEP_TOLERANCE = 0.3
"""The relative residual of a Gauss-Newton step, which then gains all but 0.3² = 9 % of what an exact one would."""
_STEP_ITERATIONS = 10
"""The most iterations for that step. Each costs a sensitivity and an adjoint problem. Chosen by trial."""
_INNER_TOLERANCE, _INNER_ITERATIONS = 0.1, 40
"""Of a solve with the approximate Hessian that serves a step, to whose own error it then adds little in quadrature."""
_BAND_TOLERANCE, _BAND_ITERATIONS = 0.02, 500
"""Of such a solve where it gives a band. The approximate Hessian is itself no more exact than this."""
_CONSTANT_ITERATIONS = 60
"""The most iterations for the map that best mimics a constant, each with the exact Hessian. Chosen by trial."""


class MapPosterior:
    """The posterior at `noise` times the noise of the Hessian's state. If `exact`, `solve` uses the exact Hessian."""

    def __init__(
        self, hessian: ApproximateHessian, gaps: Gaps, secants: Secants, settings: Settings, noise: float, exact: bool
    ) -> None:
        self._secants, self._exact = secants, exact
        self._hessian, self._gaps, self._layout, self._state = hessian, gaps, hessian.layout, hessian.state
        self._parameters, self._point, self._noise = self._state.parameters, self._state.point, noise
        self.deviations = self._parameters.deviations(settings)
        self._scales = self._layout.take(self.deviations) / noise
        in_bins = self._layout.deviations_at(settings)
        values, vectors = hessian.eigen(in_bins, noise)
        self.spectrum = Spectrum(in_bins, values, vectors)
        self._roots = vectors / np.sqrt(1 + values[:, None, :]) @ vectors.swapaxes(1, 2)
        self._inverses = self._roots @ self._roots
        if self._layout.static and self._layout.depth > 1:
            # The blend of maps that the mean column hardly sees is well seen elsewhere, and must not be overstepped.
            scaled = hessian.averaged * in_bins[:, :, None] * in_bins[:, None] / noise**2
            self._inverses = np.linalg.inv(np.eye(self._layout.depth) + scaled)
        self._constants = [key for key in self._parameters.all if key not in self._layout.keys]

    @cached_property
    def _diagonal(self) -> Array:
        """The diagonal of A at the constants, and 1 at the maps' modes."""
        diagonal = np.ones(self._parameters.size)
        for unit in map(self._parameters.unit, self._constants):
            diagonal += unit * self.deviations**2 * self._state.curvature(unit) / self._noise**2
        return diagonal

    def factor(self, vector: Array, transpose: bool = False) -> Array:
        layout = self._layout
        return layout.put(layout.by_bin(self._roots, layout.take(vector)), vector / np.sqrt(self._diagonal))

    def solve(self, load: Array, closely: bool = False) -> Array:
        """Returns A⁻¹ load; if exact, by conjugate gradients that the approximate one preconditions."""
        dot = self._parameters.dot
        guess = self._secants.corrected(self._approximately, dot, self.deviations, self._state.noise * self._noise)
        if closely:
            return conjugate_gradients(self._precision, guess, dot, load, _BAND_TOLERANCE, _INNER_ITERATIONS)
        if not self._exact:
            return guess(load)
        return conjugate_gradients(self._precision, guess, dot, load, _STEP_TOLERANCE, _STEP_ITERATIONS)

    def _approximately(self, load: Array) -> Array:
        """Returns A⁻¹ load with the approximate Hessian, and with each constant taken apart from the maps."""
        return self._layout.put(self._among_maps(load, _INNER_TOLERANCE, _INNER_ITERATIONS), load / self._diagonal)

    def _precision(self, vector: Array) -> Array:
        """Applies the exact A, and records the pair for the preconditioner."""
        image = self._state.hessian(self.deviations * vector)
        self._secants.learn(self.deviations * vector, image * self._state.noise**2)
        return vector + self.deviations * image / self._noise**2

    def error(self) -> float:
        """Returns how wrong the approximate Hessian is on a seeded draw from the posterior, as a part of its effect."""
        parameters, layout = self._parameters, self._layout
        random = np.random.default_rng(0).standard_normal(parameters.whole_size)[parameters.places]
        draw = layout.take(self.factor(random))
        vector = layout.put(draw, np.zeros(parameters.size))
        exact = layout.take(self._precision(vector) - vector)
        wrong = exact - self._scales * self._hessian(self._scales * draw)
        wrong, exact = (layout.by_bin(self._roots, image).ravel() for image in (wrong, exact))
        return math.sqrt(parameters.dot(wrong, wrong) / parameters.dot(exact, exact))

    @property
    def degrees_of_freedom(self) -> float:
        return float(self._layout.counts @ np.sum(self.spectrum.values / (1 + self.spectrum.values), axis=1))

    def covariance(self, load: Array) -> Array:
        result = self._layout.put(self._among_maps(load, _BAND_TOLERANCE, _BAND_ITERATIONS), np.zeros(len(load)))
        for column in self._from_constants:
            result += column * self._parameters.dot(column, load)
        return result

    def variance(self, part: Parameter) -> Array:
        variance = sum((part.everywhere(self.deviations * column) ** 2 for column in self._from_constants), 0.0)
        if part.key not in self._layout.keys:
            return np.asarray(variance)
        level = part.everywhere(self._point)
        return variance + self.local_variances[part.key] + between_knots(self._layout, level)

    @cached_property
    def local_variances(self) -> dict[str, Array]:
        """Each map's variance at its knots, were the constants known."""
        variances = local_variance(self._hessian, self.spectrum, floor=0.02 if self._in_gaps else 1e-9)
        for key, in_gaps in zip(variances, self._in_gaps.variances() if self._in_gaps else (), strict=False):
            variances[key] = np.maximum(variances[key], in_gaps)
        return variances

    def at(self, point: Array, local_variances: Mapping[str, Array]) -> "MapPosterior":
        """Returns this posterior about another point, with other local variances for some of the maps."""
        other = copy.copy(self)
        other._point, other.local_variances = point, self.local_variances | dict(local_variances)
        other._from_constants = self._from_constants  # costly, and the same for both
        return other

    @cached_property
    def _in_gaps(self) -> GapSolver | None:
        return self._gaps.solver(self._hessian, self.spectrum, self._scales * self._noise, self._noise)

    def _among_maps(self, load: Array, tolerance: float, iterations: int) -> Array:
        """Solves with the approximate A for the maps' part of a load, and returns modes x channels."""
        in_gaps = self._in_gaps
        inverses = self._inverses * in_gaps.left_to_bins[:, None, None] if in_gaps else self._inverses

        def precision(values: Array) -> Array:
            return values + self._scales * self._hessian(self._scales * values)

        def precondition(residual: Array) -> Array:
            even = self._layout.by_bin(inverses, residual)
            return even + in_gaps(residual) if in_gaps else even

        def dot(first: Array, second: Array) -> float:
            return self._parameters.dot(first.ravel(), second.ravel())

        return conjugate_gradients(precision, precondition, dot, self._layout.take(load), tolerance, iterations)

    @cached_property
    def _from_constants(self) -> list[Array]:
        """Columns whose outer products sum to the covariance that the uncertain constants bring.

        They come from the Schur complement of the maps' block in the exact A. A map can mimic a constant almost wholly,
        and the small remainder sets the constant's band.
        """
        parameters = self._parameters
        in_map = self._layout.put(np.ones(self._scales.shape), np.zeros(parameters.size))

        def among_maps(vector: Array) -> Array:
            return in_map * self._precision(vector)

        responses = []
        for unit in map(parameters.unit, self._constants):
            image, dot = self._precision(unit), parameters.dot
            limits = _BAND_TOLERANCE, _CONSTANT_ITERATIONS, dot(unit, image)
            mimicked = conjugate_gradients(among_maps, self._approximately, dot, in_map * image, *limits)
            responses.append(unit - mimicked)
        if not responses:
            return []
        images = map(self._precision, responses)
        schur = np.array([[parameters.dot(image, other) for other in responses] for image in images])
        values, vectors = np.linalg.eigh((schur + schur.T) / 2)
        return list((vectors / np.sqrt(values)).T @ np.array(responses))
