"""The map between a camera's image and points on the body."""

from dataclasses import dataclass

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.camera import Camera
from inverse_fem.data.frames.homography import place_image, project, typical_size
from inverse_fem.data.frames.lens import Lens, lens_of
from inverse_fem.data.frames.perspective import calibrate, facing_size


@dataclass(frozen=True, eq=False)
class View:
    """A calibrated view. `matrix` takes (x, y, z, 1) to a multiple of (column, row, 1), before any `lens` distorts it.

    Pixel (i, j) covers [i, i+1] x [j, j+1]. `marks` are the calibration points of a perspective camera. A view with no
    marks is an image of the x-y plane.
    """

    matrix: Array
    shape: tuple[int, int]
    pixel_size: float
    surfaces: tuple[str, ...]
    marks: Array
    lens: Lens | None = None

    @property
    def perspective(self) -> bool:
        return bool(len(self.marks))

    def homogeneous(self, points: Array) -> Array:
        """Return the homogeneous image coordinates (w column, w row, w) of points on the body."""
        mapped = self._through_pinhole(points)
        if self.lens:
            mapped[..., :2] = self.lens.distort(mapped[..., :2] / mapped[..., 2:]) * mapped[..., 2:]
        return mapped

    def _through_pinhole(self, points: Array) -> Array:
        return points @ self.matrix[:, : points.shape[-1]].T + self.matrix[:, 3]

    def to_image(self, points: Array) -> tuple[Array, Array]:
        """Return the row and the column, as real numbers, at which points of the body appear."""
        columns, rows, scales = np.moveaxis(self.homogeneous(points), -1, 0)
        return rows / scales, columns / scales

    def to_body(self, rows: Array, columns: Array) -> Array:
        """Return the (x, y) in the plane z = 0 that these rows and columns show, as an n x 2 array."""
        rows, columns = np.broadcast_arrays(rows, columns)
        seen = np.column_stack([columns.ravel(), rows.ravel()])
        return project(np.linalg.inv(self.matrix[:, [0, 1, 3]]), self.lens.undistort(seen) if self.lens else seen)

    def rays(self, points: Array) -> Array:
        """Return unit vectors from the camera through the points. They are reversed if the image is mirrored."""
        mapped = self._through_pinhole(points)
        columns, rows = np.moveaxis(mapped[..., :2] / mapped[..., 2:], -1, 0)
        across, down, ahead = self.matrix[:, :3]
        rays = np.cross(across - columns[..., None] * ahead, down - rows[..., None] * ahead)
        return rays / np.linalg.norm(rays, axis=-1, keepdims=True)


def view_of(spec: Camera, recorded: tuple[int, int], rows: slice, columns: slice) -> View:
    """Calibrate the view of these rows and columns, after binning, of an image of `recorded` (rows, columns)."""
    shape = (rows.stop - rows.start) // spec.binning, (columns.stop - columns.start) // spec.binning
    uncropped = np.array([[spec.binning, 0, columns.start], [0, spec.binning, rows.start], [0, 0, 1]])
    pixels = np.reshape([pair.pixel for pair in spec.points], (-1, 2)) + 0.5
    if lens := lens_of(spec, recorded):
        pixels, lens = lens.undistort(pixels), lens.cropped(uncropped[:2, 2], spec.binning)
    if spec.perspective:
        marks = np.array([pair.body for pair in spec.points])
        matrix = np.linalg.solve(uncropped, calibrate(pixels, marks))
        return View(matrix, shape, facing_size(matrix, marks), spec.surface, marks, lens)
    to_plane = place_image(spec, recorded[0], pixels) @ uncropped
    matrix = np.insert(np.linalg.inv(to_plane), 2, 0.0, axis=1)
    matrix *= np.sign(to_plane[2, 2])
    return View(matrix, shape, typical_size(to_plane, shape), spec.surface, np.empty((0, 3)), lens)


def stacked_shape(views: tuple[View, ...]) -> tuple[int, int]:
    """Return the shape of one frame in which several cameras' images are stacked downwards, aligned on the left."""
    return sum(view.shape[0] for view in views), max(view.shape[1] for view in views)
