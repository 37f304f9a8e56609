"""The regime of a camera and a map: no matrix is formed, and the pixel balance stands in for the Hessian.

Modes in space are sorted into bins by wavenumber; within a bin they share one small matrix over the modes in time.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter

from inverse_fem.arrays import Array
from inverse_fem.inversion.misfit import Misfit
from inverse_fem.inversion.parameters import Parameter, Settings
from inverse_fem.inversion.pixel_balance import pixel_balance
from inverse_fem.inversion.quadratic import Fit, conjugate_gradients
from inverse_fem.inversion.transform import Transform
from inverse_fem.parallel import total

_BIN_RATIO = 1.1
_INFORMATION_LEVELS = 12


class SpectralQuadratic:
    def __init__(self, misfit: Misfit, part: Parameter, times: Array, gradient: Array) -> None:
        self.misfit, self.part, self._value = misfit, part, misfit.value
        comm, grid = misfit.parameters.comm, part.control.grid
        self.dimension = len(grid.space)
        self.depth = part.modes[-1] if grid.history else 1
        space = part.prior.numbers[: self.dimension]
        wavenumbers = np.sqrt(sum(number**2 for number in np.ix_(*space)))
        lowest = wavenumbers[wavenumbers > 0].min()
        ranks = np.floor(np.log(np.maximum(wavenumbers / lowest, 0.5)) / math.log(_BIN_RATIO) + 1e-9)
        bins = np.unique(ranks, return_inverse=True)[1].reshape(wavenumbers.shape)
        self._counts = np.bincount(bins.ravel())
        self.wavenumbers = np.bincount(bins.ravel(), wavenumbers.ravel()) / self._counts
        self.bins = bins[part.transform.rows].ravel()
        self.members = [np.flatnonzero(self.bins == number) for number in range(len(self._counts))]
        balance = pixel_balance(misfit, part, times)
        self.hessians = balance.hessians(self.wavenumbers, part)
        self.information = balance.information / max(balance.information.mean(), 1e-300)
        ordered = np.sort(self.information.ravel())
        self._levels = np.array([chunk.mean() for chunk in np.array_split(ordered, 4 * _INFORMATION_LEVELS)])
        # The evidence needs only each bin's second moments of point and gradient, kept as a triangular factor.
        pairs = np.hstack([vector[part.local].reshape(-1, self.depth) for vector in (misfit.point, gradient)])
        factors = [np.linalg.qr(pairs[rows], mode="r") for rows in self.members]
        self._moments = np.zeros((len(factors), 2 * self.depth, 2 * self.depth))
        for moments, *shares in zip(self._moments, *comm.allgather(factors), strict=True):
            factor = np.linalg.qr(np.vstack(shares), mode="r")
            moments[:, : len(factor)] = factor.T

    def numbers(self) -> Mapping[str, Sequence[Array]]:
        history = [self.part.prior.numbers[-1][None]] if self.part.control.grid.history else []
        return {self.part.key: [self.wavenumbers[:, None], *[np.zeros((1, 1))] * (self.dimension - 1), *history]}

    def eigen(self, deviations: Array, noise: float) -> tuple[Array, Array]:
        """Of S H S in each bin."""
        scales = deviations / noise
        values, vectors = np.linalg.eigh(self.hessians * scales[:, :, None] * scales[:, None, :])
        return np.maximum(values, 0), vectors

    def fit(self, log_variances: Mapping[str, Array], noise: float) -> Fit:
        deviations = np.exp(log_variances[self.part.key] / 2)
        values, vectors = self.eigen(deviations, noise)
        point, gradient = self._moments[:, : self.depth], self._moments[:, self.depth :] / noise**2
        scales, hessians = deviations[:, :, None], self.hessians / noise**2
        start = point / scales * (np.einsum("bii->bi", hessians) * deviations**2 > 1)[:, :, None]
        load = scales * (gradient + hessians @ (scales * start - point)) + start
        whitened = start - vectors @ (vectors.swapaxes(1, 2) @ load / (1 + values[:, :, None]))
        step = scales * whitened - point
        seen = values[:, :, None] * self._levels
        resolved = self._counts[:, None] * (seen / (1 + seen)).mean(axis=2)
        return Fit(
            misfit=self._value / noise**2 + float(np.sum(step * (gradient + hessians @ step / 2))),
            penalty=float(np.sum(whitened**2)) / 2,
            log_determinant=float(self._counts @ np.log1p(seen).mean(axis=2).sum(axis=1)),
            freedom=float(resolved.sum()),
            slopes={self.part.key: (np.einsum("bij,bj->bi", vectors**2, resolved) - np.sum(whitened**2, axis=2)) / 2},
        )

    def posterior(self, settings: Settings, noise: float) -> "SpectralPosterior":
        return SpectralPosterior(self, settings, noise)


class SpectralPosterior:
    """Made once the misfit's own noise has been multiplied by `noise`."""

    exact = False

    def __init__(self, model: SpectralQuadratic, settings: Settings, noise: float) -> None:
        self._model, self._part, self._parameters = model, model.part, model.misfit.parameters
        part, grid = model.part, model.part.control.grid
        self._deviations = self._parameters.deviations(settings)
        self._scales = self._deviations[part.local].reshape(-1, model.depth)
        self._bin_scales = np.exp(part.prior.log_variance(settings[part.key], model.numbers()[part.key]) / 2)
        self._values, self._vectors = model.eigen(self._bin_scales, noise)
        self._hessians = model.hessians / noise**2
        self._roots = self._vectors / np.sqrt(1 + self._values[:, None, :]) @ self._vectors.swapaxes(1, 2)
        self._inverses = self._roots @ self._roots
        modes, knots = part.modes[: model.dimension], grid.shape[: model.dimension]
        self._in_space = Transform(self._parameters.comm, (*modes, model.depth), (*knots, model.depth))
        self._bases = [*(basis / math.sqrt(len(basis)) for basis in part.prior.bases[: model.dimension]), None]
        self._local = np.sqrt(model.information).reshape(knots[0], -1)[:, self._in_space.columns // model.depth]
        self._constants = [key for key in self._parameters.all if key != part.key]
        self._diagonal = np.ones(self._parameters.size)
        for unit in map(self._parameters.unit, self._constants):
            self._diagonal += unit * self._deviations**2 * model.misfit.curvature(unit)

    def factor(self, vector: Array, transpose: bool = False) -> Array:
        result = vector / np.sqrt(self._diagonal)
        result[self._part.local] = self._by_bin(self._roots, vector[self._part.local])
        return result

    def solve(self, load: Array, tolerance: float = 0.03) -> Array:
        result = load / self._diagonal
        result[self._part.local] = conjugate_gradients(
            self._precision, lambda residual: self._by_bin(self._inverses, residual), self._parameters.dot,
            load[self._part.local], tolerance, limit=60,
        )  # fmt: skip
        return result

    def covariance(self, load: Array) -> Array:
        result = np.zeros(len(load))
        result[self._part.local] = self.solve(load)[self._part.local]
        for column in self._shared:
            result += column * self._parameters.dot(column, load)
        return result

    def variance(self, part: Parameter) -> Array:
        variance = sum((part.everywhere(self._deviations * column) ** 2 for column in self._shared), 0.0)
        return np.asarray(variance + (self._local_variance() if part is self._part else 0))

    def _by_bin(self, matrices: Array, vector: Array) -> Array:
        if self._model.depth == 1:
            return matrices[self._model.bins, 0, 0] * vector.ravel()
        values = vector.reshape(-1, self._model.depth)
        result = np.empty(values.shape)
        for matrix, rows in zip(matrices, self._model.members, strict=True):
            result[rows] = values[rows] @ matrix
        return result.ravel()

    def _precision(self, vector: Array) -> Array:
        """I + S √D H √D S, where D is the map of information."""

        def localise(modes: Array) -> Array:
            return self._in_space.to_modes(self._bases, self._local * self._in_space.to_grid(self._bases, modes)).ravel()

        scales = self._scales.ravel()
        return vector + scales * localise(self._by_bin(self._hessians, localise(scales * vector)))

    @cached_property
    def _shared(self) -> list[Array]:
        """Columns whose outer products are the covariance that the constants bring, by exact Hessian actions."""
        parameters, misfit = self._parameters, self._model.misfit
        in_map = np.zeros(parameters.size)
        in_map[self._part.local] = 1

        def precision(vector: Array) -> Array:
            return vector + self._deviations * misfit.hessian(self._deviations * vector)

        responses = []
        for unit in map(parameters.unit, self._constants):
            load = in_map * precision(unit)
            responses.append(unit - conjugate_gradients(lambda v: in_map * precision(v), self.solve, parameters.dot, load, 1e-5, 60))
        if not responses:
            return []
        schur = np.array([[parameters.dot(image, other) for other in responses] for image in map(precision, responses)])
        values, vectors = np.linalg.eigh((schur + schur.T) / 2)
        return list((vectors / np.sqrt(values)).T @ np.array(responses))

    def _local_variance(self) -> Array:
        """Each knot's variance, as if the whole body were seen as well as that knot's neighbourhood."""
        model, part, grid = self._model, self._part, self._part.control.grid
        resolved = (self._values / (1 + self._values)).max(axis=1)
        finest = model.wavenumbers[resolved > 0.5].max(initial=model.wavenumbers[1])
        information = gaussian_filter(model.information, [0.7 / finest / axis.spacing for axis in grid.space])
        levels = information.max() * np.logspace(-7, 0, _INFORMATION_LEVELS + 3)
        place = np.interp(np.log(np.maximum(information, levels[0])), np.log(levels), np.arange(len(levels)))
        history = part.prior.bases[-1] if grid.history else np.ones((1, 1))
        shapes = (history @ (self._bin_scales[:, :, None] * self._vectors)) ** 2
        transform = Transform(self._parameters.comm, (*part.modes[: model.dimension], grid.depth), (*information.shape, grid.depth))
        squares = [*(basis**2 for basis in part.prior.bases[: model.dimension]), None]
        place = place.reshape(len(place), -1)[:, transform.columns // grid.depth]
        log_variance = np.zeros(place.shape)
        for number, level in enumerate(levels):
            by_bin = np.einsum("btm,bm->bt", shapes, 1 / (1 + level * self._values))
            if level < 1:
                by_bin[0] = np.einsum("tm,m->t", shapes[0], 1 / (1 + self._values[0]))  # the mean is known from elsewhere
            weight = np.maximum(1 - np.abs(place - number), 0)
            if total(self._parameters.comm, weight.sum()):
                log_variance += weight * np.log(transform.to_grid(squares, by_bin[model.bins]))
        return np.exp(transform.whole(log_variance)).reshape(grid.shape)
