"""An image that moves from frame to frame. Each frame's shift is found against the model's, and undone."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy  # loads ndimage only when it is needed

from inverse_fem.arrays import Array
from inverse_fem.heat.readings.table import Spool
from inverse_fem.runtime.parallel import total
from inverse_fem.workflow.explanations.fit import PLAUSIBLE, Explanation, Finding, Fit
from inverse_fem.workflow.explanations.scoring import Scorer

KIND = "the camera's shake"
_PRIOR = 1.0
"""A shift of the image has this prior standard deviation, in pixels. A greater shake would be seen by eye."""
_EXCESS = 1.1
"""Shake adds to the noise from frame to frame, and is looked for only where that is this much above the scatter."""
_SETTLED = 0.02
"""A change of the shifts by less than this, in pixels, is too small to refit for."""


def propose(fit: Fit, scorer: Scorer) -> Iterator[Explanation]:
    readings, film = fit.state.readings, fit.experiment.records.film
    one_film = film and len(film.panels) == 1 and min(film.shape) > 2 and fit.state.model.transient
    if one_film and KIND not in fit.adopted and fit.state.noise > _EXCESS * readings.scatter:
        yield _steadied(fit, scorer, np.zeros((len(readings.times), 2)))[0]


def _steadied(fit: Fit, scorer: Scorer, before: Array) -> tuple[Explanation, float]:
    """Makes one Gauss-Newton step in each frame's shift, as Lucas and Kanade (1981) do. Also returns its size."""
    pixels, errors, comm = fit.state.readings.pixels, fit.state.errors.pixels, fit.state.comm
    assert pixels and errors
    shifts, effects, fall, occam = before.copy(), Spool(len(before), len(pixels.numbers)), 0.0, 0.0
    for instant, (shift, image) in enumerate(zip(shifts, _model_frames(fit), strict=True)):
        weights = pixels.where_read(instant, pixels.weights) / fit.state.noise
        slopes = weights * np.reshape(np.gradient(image), (2, -1))[:, pixels.numbers]
        matrix = total(comm, slopes @ slopes.T) + np.eye(2) / _PRIOR**2
        load = total(comm, slopes @ (weights * errors[instant])) + shift / _PRIOR**2
        shift -= (step := np.linalg.solve(matrix, load))
        fall, occam = fall + step @ load, occam + np.linalg.slogdet(matrix * _PRIOR**2)[1] / 2
    # A shift that all frames share cannot be told from one of the map. A shake has none.
    shifts -= shifts.mean(axis=0)
    for instant, (shift, image) in enumerate(zip(shifts, _model_frames(fit), strict=True)):
        effects[instant] = (scipy.ndimage.shift(image, -shift, mode="nearest") - image).ravel()[pixels.numbers]

    def refined(refit: Fit) -> Explanation | None:
        better, change = _steadied(refit, Scorer(refit), shifts)
        return better if change > _SETTLED else None

    flaws, tell = replace(fit.flaws, shake=effects), partial(_tell, math.sqrt(np.mean(shifts**2)))
    explanation = Explanation(KIND, scorer.gain_of(fall) - occam, PLAUSIBLE, tell, flaws, {}, occam, refined)
    return explanation, math.sqrt(np.mean((shifts - before) ** 2))


def _model_frames(fit: Fit) -> Iterator[Array]:
    """Yields each whole image that the model predicts. A pixel that is off the body gets the nearest one's value."""
    observer, view = fit.state.observer, fit.experiment.view
    assert view
    nearest = scipy.ndimage.distance_transform_edt(~view.used, return_distances=False, return_indices=True)
    for _, _, temperatures in fit.state.trajectory.observed():
        yield observer.gathered(observer.read(temperatures))[-view.used.size :].reshape(view.shape)[tuple(nearest)]


def _tell(size: float, fit: Fit) -> Finding:
    return Finding(
        f"The image shakes by about {size:.2g} pixels from frame to frame.",
        "Each frame was put back",
        "Mount the camera more firmly, or raise camera.binning.",
        facts={"pixels": size},
    )
