"""Places an image on a flat body by a homography: a projective map from (column, row) to (x, y)."""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.camera import Camera
from inverse_fem.errors import InputError

TOLERANCE = 3.0
"""The largest distance, in pixels, between a calibration point and its image in the best-fitting view."""


def place_image(spec: Camera, height: int, pixels: Array) -> Array:
    """Return the 3 x 3 homography of an uncropped image of `height` rows. Pixel (i, j) covers [i, i+1] x [j, j+1].

    `pixels` are the calibration points' (column, row), with any lens distortion removed.
    """
    if spec.points:
        return _fit(pixels, np.array([pair.body for pair in spec.points]))
    if spec.pixel_size is None:
        raise InputError("camera.pixel_size is missing. Give a pixel's size on the body, or four or more `points`.")
    size, (x, y) = spec.pixel_size, spec.origin or (0.0, 0.0)
    return np.array([[size, 0, x], [0, -size, y + height * size], [0, 0, 1]])


def project(matrix: Array, points: Array) -> Array:
    """Apply a projective map, 3 x 3 for points in a plane or 3 x 4 for points in space, and return n x 2 points."""
    mapped = points @ matrix[:, :-1].T + matrix[:, -1]
    return mapped[:, :2] / mapped[:, 2:]


def typical_size(matrix: Array, shape: tuple[int, int]) -> float:
    """Return the square root of the central pixel's area on the body, and refuse a horizon within the image."""
    rows, columns = shape
    depths = np.array([[0, 0, 1], [columns, 0, 1], [0, rows, 1], [columns, rows, 1]]) @ matrix[2]
    if depths.min() * depths.max() <= 0:
        raise InputError(
            "camera.points put the horizon of the body's plane inside the image. Check the pairs, or set camera.crop."
        )
    return float(np.sqrt(abs(np.linalg.det(matrix) / depths.mean() ** 3)))


def direct_linear_transform(source: Array, target: Array) -> tuple[Array, Array, Array]:
    """Fit a projective map from `source` to `target` points by the normalised direct linear transform.

    Return the map, the same map between the normalised points, and the singular values of the linear system.
    """
    from_source, from_target = _normaliser(source), _normaliser(target)
    source = np.column_stack([source, np.ones(len(source))]) @ from_source.T
    target, zero = project(from_target, target), np.zeros_like(source)
    system = np.block([[source, zero, -target[:, :1] * source], [zero, source, -target[:, 1:] * source]])
    _, strengths, directions = np.linalg.svd(system)
    normalised = directions[-1].reshape(3, -1)
    return np.linalg.solve(from_target, normalised @ from_source), normalised, strengths


def require_agreement(fitted: Array, pixels: Array) -> None:
    """Refuse a view that misses any calibration point by more than `TOLERANCE` pixels."""
    misses = np.linalg.norm(fitted - pixels, axis=1)
    if misses.max() > TOLERANCE:
        raise InputError(
            f"camera.points disagree: the view that fits them best misses by up to {misses.max():.1f} pixels. "
            "Check each pair; `pixel` is [column, row]."
        )


def _fit(pixels: Array, body: Array) -> Array:
    """Fit the homography from pixels to points on the body, refusing points that cannot determine it."""
    if len(pixels) < 4:
        raise InputError(f"camera.points has {len(pixels)} pairs. Give at least four, or use `pixel_size`.")
    matrix, normalised, strengths = direct_linear_transform(pixels, body)
    if strengths[7] < 1e-3 * strengths[0] or np.linalg.cond(normalised) > 1e3:
        raise InputError("camera.points do not fix the view: some coincide or lie on one line. Spread them out.")
    depths = pixels @ matrix[2, :2] + matrix[2, 2]
    if depths.min() * depths.max() <= 0:
        raise InputError("camera.points cross over: no view maps them so. Check that each pixel has its own point.")
    require_agreement(project(np.linalg.inv(matrix), body), pixels)
    return matrix


def _normaliser(points: Array) -> Array:
    """Return the similarity transform that centres the points and scales their mean distance from the centre to 1."""
    centre = points.mean(axis=0)
    scale = 1 / (np.linalg.norm(points - centre, axis=1).mean() or 1.0)
    matrix = np.diag(np.r_[np.full(len(centre), scale), 1])
    matrix[:-1, -1] = -scale * centre
    return matrix
