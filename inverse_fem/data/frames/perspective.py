"""Calibrates a pinhole camera from pairs of pixels and points in space, by the normalised direct linear transform."""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.frames.homography import direct_linear_transform, require_agreement
from inverse_fem.errors import InputError

_FLATTEST = 0.02
"""The points count as coplanar if the ratio of their least extent to their greatest is below this."""
_AMBIGUOUS = 3e-3
"""The points do not determine the camera if the second least singular value, over the greatest, is below this."""
_MOST_STRETCH = 1.5
"""The largest aspect ratio of a pixel. Real pixels are nearly square, so more than this means wrong points."""


def calibrate(pixels: Array, points: Array) -> Array:
    """Return the camera's 3 x 4 projection matrix, scaled so that the points' mean depth is 1."""
    if len(points) < 6:
        raise InputError(f"camera.points has {len(points)} pairs. With x, y and z, give at least six.")
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if extents[2] <= _FLATTEST * extents[0]:
        raise InputError(
            "camera.points lie in one plane, which cannot fix a camera in space. Add two or more points off that "
            "plane; for a flat face, give x and y alone."
        )
    matrix, normalised, strengths = direct_linear_transform(points, pixels)
    if strengths[10] < _AMBIGUOUS * strengths[0] or np.linalg.cond(normalised) > 1e3:
        raise InputError(
            "camera.points do not fix the camera: some coincide, or all but one lie in a plane. Spread them over "
            "the body, in depth too."
        )
    mapped = points @ matrix[:, :3].T + matrix[:, 3]
    require_agreement(mapped[:, :2] / mapped[:, 2:], pixels)
    matrix = matrix / mapped[:, 2].mean()
    most, least = _magnifications(matrix, points.mean(axis=0))
    if mapped[:, 2].min() * mapped[:, 2].max() <= 0 or most > _MOST_STRETCH * least:
        raise InputError("camera.points fit no real camera. Check each pair and its units; `pixel` is [column, row].")
    return matrix


def facing_size(matrix: Array, points: Array) -> float:
    """Return the side of a pixel on a surface that faces the camera, at the centre of the calibration points."""
    return float(1 / np.sqrt(_magnifications(matrix, points.mean(axis=0)).prod()))


def _magnifications(matrix: Array, point: Array) -> Array:
    """Return the greatest and least magnification at a point, in pixels per metre."""
    mapped = matrix[:, :3] @ point + matrix[:, 3]
    slopes = (matrix[:2, :3] - np.outer(mapped[:2] / mapped[2], matrix[2, :3])) / mapped[2]
    return np.linalg.svd(slopes, compute_uv=False)
