"""A preconditioner for the gaps in a map: holes, rims and unseen surface.

The bins take every knot as seen, so they are far too stiff for levels that only the prior holds. There the posterior is
solved exactly, on overlapping Gaussian bumps as fine as the data resolve, and the two answers are added (additive
Schwarz).
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # loads ndimage only when it is needed
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve, solve_triangular

from inverse_fem.arrays import Array
from inverse_fem.heat.maps.approximate_hessian import ApproximateHessian
from inverse_fem.heat.maps.layout import Layout
from inverse_fem.heat.maps.local_variance import Spectrum
from inverse_fem.runtime.parallel import total

_LEAST_SEEN_INFORMATION = 0.1
"""A knot is in a gap if it has less than this part of a well seen knot's information.

Elsewhere the bins are at most ten times too stiff, which a few iterations make up for.
"""
_RESOLVED_SIGNAL = 5.0
"""The bumps resolve the waves whose signal is above this many variances of the noise.

For fainter waves the bins are at most that many times too stiff.
"""
_BUMP_MARGIN = 2.0
"""The bumps reach so many spacings into the seen surface, which is as far as one of them extends."""
_BUMP_WIDTH = 0.9
"""Each bump's standard deviation is this many spacings. Their sum is then flat to within a millionth."""
_SOURCE_WAVES = 2.0
"""A rim cuts the bumps in half, so their sources need waves this many times finer than they are."""
_MOST_BUMPS = 1600
"""The most bumps of all the maps. Their dense matrix then takes 20 MB."""
_MOST_BUMP_PAIRS = 20_000_000
"""The most pairs of places in the rectangle around the bumps. The prior between them then takes 160 MB."""
_MOST_SOURCE_VALUES = 40_000_000
"""The most values in the waves of all the bumps' sources, which then take 320 MB."""
_DIAGONAL_SHIFT = 1e-13
"""The part added to the diagonal, so that round-off cannot break the Cholesky factorisation."""
_SPACING_RATIO = 1.3
"""The bumps' spacing is a power of this times the knots', so that it seldom changes."""
_MOST_GAIN_CHANGE = 0.3
"""The bumps' Hessian is formed again once the gains have changed by this part.

It may by then be off by a factor of 2.
"""


@dataclass(frozen=True)
class _Bumps:
    """Bumps on the surface, each the product of one along each axis.

    `waves` holds the amplitudes of those along each axis, as bumps x modes, and `chosen` indexes the products in use.
    """

    waves: list[Array]
    chosen: tuple[Array, ...]
    hessian: Array
    """The approximate Hessian between the bumps, at a factor of 1 on the noise."""
    gains: Array
    covered: float
    """The wavenumber up to which the bumps can make any field on the whole surface."""


class GapSolver:
    """The posterior within the bumps' span. `scales` are maps x this rank's modes: 1 over the prior's deviations."""

    def __init__(self, layout: Layout, bumps: _Bumps, scales: Array, noise_scale: float) -> None:
        self._layout, self._bumps, self._scales = layout, bumps, scales
        self.left_to_bins = layout.wavenumbers > bumps.covered
        self._waves = across, down = bumps.waves[0][:, layout.transform.rows], bumps.waves[1]
        (first, second), count = bumps.chosen, len(bumps.chosen[0])
        matrix = bumps.hessian / noise_scale**2
        pairs = [(waves[:, None] * waves).reshape(len(waves) ** 2, -1) for waves in self._waves]
        for number, scale in enumerate(scales):
            prior = total(layout.comm, pairs[0] @ scale**2) @ pairs[1].T
            own = slice(number * count, (number + 1) * count)
            matrix[own, own] += prior[first[:, None] * len(across) + first, second[:, None] * len(down) + second]
        matrix.flat[:: len(matrix) + 1] *= 1 + _DIAGONAL_SHIFT
        self._factor = cho_factor(matrix, overwrite_a=True, check_finite=False)

    def __call__(self, residual: Array) -> Array:
        """Applies the inverse of A, within the bumps' span, to whitened modes x channels."""
        (across, down), (first, second), scales = self._waves, self._bumps.chosen, self._scales
        loads = total(self._layout.comm, across @ (scales * residual.T.reshape(scales.shape)) @ down.T)
        heights = np.zeros(loads.shape)
        found = cho_solve(self._factor, loads[:, first, second].ravel(), check_finite=False)
        heights[:, first, second] = found.reshape(len(scales), -1)
        return (scales * (across.T @ heights @ down)).reshape(len(scales), -1).T

    def variances(self) -> Array:
        """Returns the variances as maps x knots, if all the surface outside the gaps were known."""
        layout, (first, second) = self._layout, self._bumps.chosen
        across, down = (waves @ basis.T for waves, basis in zip(self._bumps.waves, layout.bases, strict=True))
        roots = solve_triangular(self._factor[0], np.eye(len(self._factor[0])), check_finite=False)
        variances, heights = np.zeros((layout.depth, *layout.knots)), np.zeros((layout.depth, len(across), len(down)))
        for column in roots.T[layout.comm.rank :: layout.comm.size]:
            heights[:, first, second] = column.reshape(layout.depth, -1)
            variances += (across.T @ heights @ down) ** 2
        return total(layout.comm, variances)


class Gaps:
    """Makes the solvers for the gaps, and keeps their bumps from round to round."""

    def __init__(self) -> None:
        self._spacing = math.inf
        self._bumps: _Bumps | None = None

    def solver(
        self, hessian: ApproximateHessian, spectrum: Spectrum, deviations: Array, noise: float
    ) -> GapSolver | None:
        """Returns the solver for these prior standard deviations, given as modes x channels.

        There is none where the surface has no gap, or the maps vary in time.
        """
        layout = hessian.layout
        if layout.dimension != 2 or not layout.static or not (bumps := self._bumps_for(hessian, spectrum)):
            return None
        scales = 1 / deviations.T.reshape(layout.depth, -1, layout.modes[1])
        try:
            return GapSolver(layout, bumps, scales, hessian.state.noise * noise)
        except LinAlgError:
            return None

    def _bumps_for(self, hessian: ApproximateHessian, spectrum: Spectrum) -> _Bumps | None:
        layout = hessian.layout
        knot = min(axis.spacing for axis in layout.axes)
        wanted = max(0.8 * math.pi / spectrum.finest(layout.wavenumbers, _RESOLVED_SIGNAL) / knot, 1)
        spacing = knot * _SPACING_RATIO ** round(math.log(wanted, _SPACING_RATIO))
        gains, kept = hessian.gains, self._bumps
        # What tells several maps apart is a small difference between their gains.
        drifted = (
            kept and np.abs(kept.gains - gains).sum() > _MOST_GAIN_CHANGE / hessian.inflation * np.abs(gains).sum()
        )
        if drifted or not _SPACING_RATIO**-1.5 < spacing / self._spacing < _SPACING_RATIO**2.5:
            self._spacing, self._bumps = spacing, _bumps(hessian, spacing)
        return self._bumps


def _bumps(hessian: ApproximateHessian, spacing: float) -> _Bumps | None:
    """Returns bumps that cover the gaps, at this spacing or as near as the limits allow; None if there is no gap."""
    layout, information = hessian.layout, hessian.information_within(0.0).mean(axis=-1)
    unseen = information < _LEAST_SEEN_INFORMATION * np.average(information, weights=information)
    unseen |= (
        layout.depth > 1
    )  # the bins also miss how the blend of maps that is seen least changes from place to place
    if not unseen.any():
        return None
    while True:
        reach = [2 * math.ceil(_BUMP_MARGIN * spacing / axis.spacing) + 1 for axis in layout.axes]
        near = scipy.ndimage.maximum_filter(
            unseen, reach, mode=["wrap" if axis.periodic else "nearest" for axis in layout.axes]
        )
        centres = [_centres(axis.count, axis.periodic, spacing / axis.spacing) for axis in layout.axes]
        near = near[np.ix_(*(np.round(places).astype(int) for places in centres))]
        centres = [knots[near.any(axis=1 - number)] for number, knots in enumerate(centres)]
        near = near[np.ix_(near.any(axis=1), near.any(axis=0))]
        count = near.sum() * layout.depth
        part = math.sqrt(min(_MOST_SOURCE_VALUES / count / layout.depth / math.prod(layout.modes), 1))
        sources = [math.ceil(part * modes) for modes in layout.modes]
        enough = part == 1 or part * spacing > _SOURCE_WAVES * max(axis.spacing for axis in layout.axes)
        if count <= _MOST_BUMPS and near.size**2 <= _MOST_BUMP_PAIRS and enough:
            break
        spacing *= _SPACING_RATIO
    waves = [
        _between_knots(basis, numbers * axis.spacing, places) * np.exp(-((_BUMP_WIDTH * spacing * numbers) ** 2) / 2)
        for axis, basis, numbers, places in zip(layout.axes, layout.bases, layout.numbers, centres, strict=True)
    ]
    chosen = np.nonzero(near)
    every_knot = all(len(places) >= axis.count for places, axis in zip(centres, layout.axes, strict=True))
    covered = (math.inf if every_knot else 0.8 * math.pi / spacing) if unseen.all() else -math.inf
    return _Bumps(waves, chosen, _hessian(hessian, waves, chosen, sources), hessian.gains, covered)


def _centres(count: int, periodic: bool, stride: float) -> Array:
    span = count if periodic else count - 1
    return np.linspace(0, span, max(round(span / stride), 2) + 1)[: -1 if periodic else None]


def _between_knots(basis: Array, turns: Array, places: Array) -> Array:
    """Returns the modes at places that are counted in knots, and may lie between them.

    That lets the bumps be evenly spaced, and such bumps add up to far smoother fields than any others.
    """
    sines = np.sin(turns)
    slopes = (basis[1] - basis[0] * np.cos(turns)) / np.where(np.abs(sines) > 1e-6, sines, np.inf)
    return basis[0] * np.cos(np.outer(places, turns)) + slopes * np.sin(np.outer(places, turns))


def _hessian(hessian: ApproximateHessian, waves: list[Array], chosen: tuple[Array, ...], sources: list[int]) -> Array:
    """Returns the approximate Hessian between the bumps. Each rank sums over some of the sources' waves."""
    layout, (first, second) = hessian.layout, chosen
    shapes = [own @ basis.T for own, basis in zip(waves, layout.bases, strict=True)]
    shapes = [sparse.csr_array(np.where(np.abs(shape) > 1e-7 * shape.max(), shape, 0)) for shape in shapes]
    bumps = sparse.kron(*shapes, format="csr")[first * shapes[1].shape[0] + second].T
    rows = np.arange(sources[0])[layout.comm.rank :: layout.comm.size]
    answers = np.zeros((layout.depth, len(first), layout.depth, len(rows), sources[1]))
    for (source, channel), matrix in hessian.sources.items():
        made = sparse.csr_array((_on_whole_grid(layout, hessian, matrix) @ bumps).T)
        for bump, (start, stop) in enumerate(zip(made.indptr[:-1], made.indptr[1:], strict=True)):
            along = [np.unique(i, return_inverse=True) for i in np.divmod(made.indices[start:stop], layout.knots[1])]
            patch = np.zeros([len(knots) for knots, _ in along])
            patch[along[0][1], along[1][1]] = made.data[start:stop]
            across, down = layout.bases[0][along[0][0]][:, rows], layout.bases[1][along[1][0], : sources[1]]
            answers[channel, bump, source] = across.T @ patch @ down
    values, vectors = np.linalg.eigh(hessian.hessians * hessian.state.noise**2)
    roots = (vectors * np.sqrt(values.clip(0))[:, None])[layout.all_bins[rows, : sources[1]]]
    weighted = np.einsum("cbsij,ijsr->cbrij", answers, roots).reshape(layout.depth * len(first), -1)
    return total(layout.comm, weighted @ weighted.T)


def _on_whole_grid(layout: Layout, hessian: ApproximateHessian, matrix: sparse.csr_array) -> sparse.csr_array:
    entries, size = matrix.tocoo(), layout.shares.size
    places = hessian.surface.reached[entries.row], layout.parts[0].control.knots[entries.col]
    first, *others = layout.comm.allgather(sparse.csr_array((entries.data, places), (size, size)))
    return sum(others, first)
