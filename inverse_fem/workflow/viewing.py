"""Provides the view of each camera, whether recorded or only planned, and the arrays that draw the first frame."""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.camera import Camera
from inverse_fem.data.frames.film import Film
from inverse_fem.data.frames.view import View, view_of
from inverse_fem.data.records import Records
from inverse_fem.errors import InputError
from inverse_fem.geometry.domain import Domain
from inverse_fem.physics.instruments.pixels import Pixels

_MOST_DRAWN = 240


def pixel_size(records: Records) -> float | None:
    """Return the size on the body of the finest camera's pixels, or None if there is no camera."""
    if records.film:
        return records.film.pixel_size
    return min((spec.pixel_size or _planned(spec).pixel_size for spec in records.case.cameras), default=None)


def views(records: Records, domain: Domain) -> list[View]:
    """Return the calibrated view of each camera."""
    if records.film:
        return [panel.film.view for panel in records.film.panels]
    return [_planned(spec, np.resize(domain.bounds()[:, 1], 2)) for spec in records.case.cameras]


def _planned(spec: Camera, corner: Array | None = None) -> View:
    """Return the view of a camera with no frames yet. With no `image_size` it spans from `origin` to `corner`."""
    if spec.image_size:
        columns, rows = spec.image_size
    elif spec.pixel_size and corner is not None:
        columns, rows = np.ceil((corner - (spec.origin or 0)) / spec.pixel_size - 1e-6).clip(1).astype(int).tolist()
    else:
        key = "image_size" if spec.points else "pixel_size"
        raise InputError(f"camera.{key}: with no frames recorded, the image's extent is not known. Add this key.")
    return view_of(spec.model_copy(update={"binning": 1}), (rows, columns), slice(0, rows), slice(0, columns))


def drawing_stride(film: Film) -> int:
    """Return the step between the pixels that are drawn, which keeps a picture of a frame small."""
    return max(film.shape) // _MOST_DRAWN + 1


def first_frame(film: Film, pixels: Pixels, flat: bool) -> dict[str, Array]:
    """Return the first frame for drawing: laid on a `flat` body, or else as seen, with the body marked."""
    stride, frame = drawing_stride(film), np.full(film.shape, np.nan, dtype=np.float32)
    marks = [np.empty((0, 2))]
    for rows, own in film.panels:
        frame[rows, : own.shape[1]] = own.frame(0)
        marks.append(np.column_stack(own.view.to_image(own.view.marks)) + np.array([rows.start, 0]))
    if flat and len(film.panels) == 1:
        down, across = np.meshgrid(*(np.r_[0:size:stride, size] for size in film.shape), indexing="ij")
        corners = film.view.to_body(down.ravel(), across.ravel()).reshape(*down.shape, 2)
        return {"first frame": np.where(pixels.used, frame, np.nan)[::stride, ::stride], "frame corners": corners}
    return {
        "image": frame[::stride, ::stride],
        "image parts": (pixels.silhouette.astype(np.int8) + pixels.used)[::stride, ::stride],
        "image marks": np.vstack(marks),
        "image shape": np.array(film.shape),
    }
