"""Lets the strength of a map's prior vary along the surface, so that it keeps steps and peaks and calms the rest.

In each octave of wavelength the prior's variance is multiplied by a factor that is unknown at each place: a mixture of
Gaussian scales, as in image restoration. Near the smooth prior's optimum
the misfit is quadratic, so each factor's estimate, band and local evidence follow from that optimum by filters alone.
The answer is their mean, weighted by that evidence.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.maps.approximate_hessian import ApproximateHessian
from inverse_fem.inversion.maps.layout import Layout
from inverse_fem.inversion.maps.local_variance import Spectrum, between_knots, neighbourhood, within_a_cell
from inverse_fem.inversion.mode_transform import along_axes

_RATIO = 4.0
_FACTORS = _RATIO ** np.arange(-4.0, 4)
_SMOOTH = 4
"""The place among them of the smooth prior's own, 1."""
_INFORMATIONS = (-2, 1)
"""In powers of the ratio: the range of information, against the mean, that the filters cover."""
_LEAK = 0.25
"""A change is halved in the waves that the least factor would leave with 1 / this as their signal."""
_OCTAVES = 5
_FAINTEST = 1e-3
"""No octave is centred where the smooth prior expects less signal than this, in variances of the noise."""
_WINDOW = 1.8
"""In radians of an octave's wave: the reach of the local evidence. It then holds two or three independent values."""
_INHERITANCE = 1.2
"""In powers of the ratio: how far a place's factor is expected to differ from its factor one octave coarser."""
_STEP_WIDTH, _STEP_WINDOW = 1.4, 9.0
"""How far a step is smeared, in radians of the finest wave resolved; and the windows' reach in such widths."""
_SIGNIFICANT, _MOST_CROWDING = 0.4, 12.0
_SAMPLED_KNOTS, _FITTING_ROUNDS = 4000, 25
_AT_A_STEP = 3.0
"""A step within a cell leaves a greater error than a curve with the same bend at the knots."""


class Sharpened(NamedTuple):
    """The estimate under the adapted prior, its variance at each knot, and the gain in log evidence."""

    point: Array
    variance: Array
    gain: float


class _Mixture(NamedTuple):
    """The `change` of the level is on modes x channels.

    On the whole grid, `narrowing` multiplies the smooth prior's variance, and the `doubt` about the factors adds to it.
    `gain` is in log evidence, less 1 for each weight that was fitted (Akaike).
    """

    change: Array
    doubt: Array
    narrowing: Array
    gain: float


@dataclass(frozen=True)
class Optimum:
    """The smooth prior's. `whitened` and `deviations` are on all modes x channels, and `history` is the basis in time.

    `information` is each knot's against the mean. `trusted` falls from 1 to 0 near holes and unseen surface.
    """

    layout: Layout
    spectrum: Spectrum
    whitened: Array
    deviations: Array
    history: Array
    information: Array
    trusted: Array

    def on_grid(self, modes: Array) -> Array:
        return along_axes(self.layout.bases, modes)

    def left(self, information: float, whitened: Array) -> Array:
        """The part of whitened modes that data with this much information would leave to the prior."""
        _, values, vectors = self.spectrum
        matrices = vectors / (1 + information * values[:, None]) @ vectors.swapaxes(1, 2)
        if self.layout.depth == 1:
            return matrices[self.layout.all_bins, 0] * whitened
        result = np.empty(whitened.shape)
        for number, matrix in enumerate(matrices):
            members = self.layout.all_bins == number
            result[members] = whitened[members] @ matrix
        return result


def sharpen(hessian: ApproximateHessian, spectrum: Spectrum, deviations: Array, smooth: Array) -> Sharpened | None:
    """Adapts the prior of a single map at its optimum, where its variance is `smooth`; None if that gains nothing."""
    layout, state = hessian.layout, hessian.state
    part = state.parameters.all[layout.keys[0]]
    whitened, whole_deviations = (
        state.parameters.gathered(vector)[part.whole].reshape(*layout.modes, layout.depth)
        for vector in (state.point / deviations, deviations)
    )
    reach, shape = neighbourhood(hessian, spectrum), part.control.grid.shape
    history = part.prior.bases[-1] if part.control.grid.history else np.ones((1, 1))
    trusted = np.clip(2 * hessian.body_within(reach) - 1, 0, 1) ** 3  # half of a rim's surroundings is body
    information = hessian.information_within(reach)[..., 0]
    optimum = Optimum(layout, spectrum, whitened, whole_deviations, history, information, trusted)
    if (found := _mixture(optimum)).gain <= 0:
        return None
    point = state.point.copy()
    point[part.local] += found.change[layout.transform.rows].ravel()
    level = part.everywhere(point)
    crowded, gridded = _crowding(optimum, level, smooth), between_knots(layout, level) ** 2
    at_steps = (crowded - 1) * (_AT_A_STEP * gridded + within_a_cell(layout, level) / crowded)
    variance = smooth * found.narrowing.reshape(shape) + found.doubt.reshape(shape)
    return Sharpened(point, crowded * variance + at_steps, found.gain)


def _mixture(optimum: Optimum) -> _Mixture:
    layout, (deviations, values, vectors) = optimum.layout, optimum.spectrum
    low, high = _INFORMATIONS
    levels = _FACTORS[0] * _RATIO ** np.arange(low, len(_FACTORS) + high + 0.0)
    place = np.clip(np.log(optimum.information + 1e-300) / math.log(_RATIO) - low, 0, high - low - 1e-9)
    below, part = place.astype(int), place % 1

    def at_knots(table: Array, factor: int) -> Array:
        """From levels of factor x information to the knots, for a table or for fields."""
        if table.ndim <= 2:
            first, second = table[below + factor], table[below + factor + 1]
        else:
            first, second = (table[(below + factor + step, *np.indices(below.shape, sparse=True))] for step in (0, 1))
        return first + part.reshape(part.shape + (1,) * (first.ndim - part.ndim)) * (second - first)

    left = [optimum.left(level, optimum.whitened) for level in levels]
    shapes = (optimum.history @ (deviations[:, :, None] * vectors)) ** 2
    variances = np.einsum("btm,lbm->lbt", shapes, 1 / (1 + levels[:, None, None] * values))
    determinants = np.log1p(levels[:, None, None] * values).sum(axis=2)
    smooth = np.exp(at_knots(np.log(layout.counts @ variances), _SMOOTH))
    change, doubts, variance, gain = np.zeros((*layout.knots, layout.depth)), [], smooth.copy(), 0.0
    chances = np.ones((len(_FACTORS), *layout.knots))
    for wavenumber, band in _octaves(layout, optimum.spectrum):
        counts, root = np.bincount(layout.all_bins.ravel(), band.ravel()), np.sqrt(band)[..., None]
        found = optimum.on_grid(root * optimum.whitened)
        square = np.sum(found**2, axis=-1)
        products = np.array([np.sum(found * optimum.on_grid(root * modes), axis=-1, keepdims=True) for modes in left])
        costs = (determinants @ counts)[:, None]
        evidence = np.array([
            (1 - 1 / factor) * (square + (factor - 1) * at_knots(products, number)[..., 0])
            - (at_knots(costs, number) - at_knots(costs, _SMOOTH))[..., 0]
            for number, factor in enumerate(_FACTORS)
        ])  # fmt: skip
        # The part of the whole surface that a window covers.
        reach = _WINDOW / wavenumber
        window = math.prod(min(math.sqrt(2 * math.pi) * reach / (a.stop - a.start), 1) for a in layout.axes)
        evidence = np.array([layout.blur(optimum.trusted * local, reach, most=1) for local in evidence]) * window / 2
        chances, local_gain = _chances(evidence, chances, optimum.trusted)
        gain += float(np.sum(layout.shares * optimum.trusted * local_gain)) / window
        moves = np.array([optimum.on_grid(band[..., None] * optimum.deviations * modes) for modes in left])
        moves = np.array([(factor - 1) * at_knots(moves, number) for number, factor in enumerate(_FACTORS)])
        mean = np.einsum("f...,f...c->...c", chances, moves)
        change += optimum.trusted[..., None] * mean
        doubts.append(np.einsum("f...,f...t->...t", chances, ((moves - mean) @ optimum.history.T) ** 2))
        own = np.log(counts @ variances + 1e-300)
        mixed = sum(chances[n, ..., None] * factor * np.exp(at_knots(own, n)) for n, factor in enumerate(_FACTORS))
        extra = mixed - np.exp(at_knots(own, _SMOOTH))
        variance += np.where(extra > 0, 1, optimum.trusted[..., None]) * extra
    # Mixing the estimates from place to place leaks into long waves, which no factor could have moved.
    change = along_axes([basis.T for basis in layout.bases], layout.shares[..., None] * change) / optimum.deviations
    change = optimum.deviations * optimum.left(_FACTORS[0] * _LEAK, change)
    return _Mixture(change, np.sum(doubts, axis=0), variance / smooth, gain - len(doubts) * len(_FACTORS))


def _octaves(layout: Layout, spectrum: Spectrum) -> Iterator[tuple[float, Array]]:
    """From coarse to fine: each one's wavenumber, and each mode's share in it. The finest takes all beyond."""
    finest = min(spectrum.finest(layout.wavenumbers, _FAINTEST), max(float(n.max()) for n in layout.numbers))
    heights = np.log2(np.maximum(layout.lengths, 1e-9 * finest) / finest).clip(max=0)
    for octave in range(1 - _OCTAVES, 1):
        if finest * 2.0**octave > 3 * layout.wavenumbers[1]:
            yield finest * 2.0**octave, np.cos(np.pi / 2 * np.clip(heights - octave, -1, 1)) ** 2


def _chances(evidence: Array, coarser: Array, trusted: Array) -> tuple[Array, Array]:
    """Each factor's probability at each knot, and the log evidence there against the smooth prior's.

    Beforehand it is near the coarser octave's, times weights for the whole surface that are fitted to the evidence.
    """
    steps = np.arange(len(_FACTORS))
    inherited = np.tensordot(np.exp(-(((steps[:, None] - steps) / _INHERITANCE) ** 2) / 2) + 1e-4, coarser, 1)
    best = evidence.max(axis=0)
    likelihood = np.exp(evidence - best)
    some = np.flatnonzero(trusted.ravel() > 0.5)
    some = some[np.random.default_rng(0).permutation(len(some))[:_SAMPLED_KNOTS]]
    before, odds = (values.reshape(len(steps), -1)[:, some] for values in (inherited, likelihood))
    weights = np.ones((len(steps), 1))
    for _ in range(_FITTING_ROUNDS if len(some) else 0):
        expected, found = (values / values.sum(axis=0) for values in (weights * before, weights * before * odds))
        weights *= (found.mean(axis=1, keepdims=True) + 1e-3) / (expected.mean(axis=1, keepdims=True) + 1e-3)
    inherited *= weights.reshape(-1, *[1] * trusted.ndim)
    joint = likelihood * inherited / inherited.sum(axis=0)
    return joint / joint.sum(axis=0), best + np.log(joint.sum(axis=0))


def _crowding(optimum: Optimum, level: Array, variance: Array) -> Array:
    """A factor on the variance. The windows spread a step's error evenly, while it lies where the slope is sharpest."""
    layout = optimum.layout
    width = max(_STEP_WIDTH / optimum.spectrum.finest(layout.wavenumbers), min(axis.spacing for axis in layout.axes))

    def slopes(values: Array) -> Array:
        return np.stack([np.gradient(values, axis.spacing, axis=n) for n, axis in enumerate(layout.axes)], axis=-1)

    sharp, soft = slopes(level), slopes(layout.blur(level, width))
    sharpness = (width * np.maximum(np.linalg.norm(sharp, axis=-1) - np.linalg.norm(soft, axis=-1), 0)) ** 2
    around = layout.blur(sharpness, _STEP_WINDOW * width, most=1) + _SIGNIFICANT**2 * variance
    # Only along a line: a peak's slopes point all ways, and its window is not too wide for it.
    turned = ((sharp - soft) @ [1, 1j][: layout.dimension]) ** 2
    aligned = np.abs(layout.blur(turned, 2 * width)) / (layout.blur(np.abs(turned), 2 * width) + 1e-300)
    return 1 + aligned**2 * np.clip(layout.blur(sharpness, width / 2) / around - 1, 0, _MOST_CROWDING)
