"""Reads a line camera's file, a single matrix with one frame in each row, as frames that are one pixel wide."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.camera import Camera
from inverse_fem.data.frames.camera_files import Recording, open_recording
from inverse_fem.errors import InputError


def open_frames(spec: Camera, path: Path) -> Recording:
    """Open any camera's recording. It is a line camera's if `axes` lists the frame and only one other axis."""
    if spec.axes is None or sorted(spec.axes) not in (["column", "frame"], ["frame", "row"]):
        return open_recording(spec, path)
    whole, across = open_recording(spec.model_copy(update={"axes": None}), path), "column" in spec.axes
    if whole.count > 1:
        if whole.shape[0 if across else 1] == 1:
            return whole
        raise InputError(
            f"camera.axes lists two axes, as for a line camera, but {path} holds {whole.count} frames of "
            f'{whole.shape[0]} x {whole.shape[1]} pixels. Remove the key, or list "frame", "row" and "column".'
        )
    lines, notes = whole.read(0) if spec.axes[0] == "frame" else whole.read(0).T, whole.notes
    if _starts_with_times(lines):
        lines, notes = lines[:, 1:], [*notes, "the first value of each frame counts the time, and is left out"]
    shape = (1, lines.shape[1]) if across else (lines.shape[1], 1)
    return replace(whole, count=len(lines), shape=shape, read=lambda i: lines[i].reshape(shape), notes=notes)


def _starts_with_times(lines: Array) -> bool:
    """Whether the first value rises from every frame to the next, and is far from the pixel that follows it."""
    if min(lines.shape) < 4:
        return False
    steps = np.median(np.abs(np.nan_to_num(np.diff(lines.astype(float), axis=1))), axis=0)
    return bool((lines[1:, 0] > lines[:-1, 0]).all() and steps[0] > 3 * steps[1:].max())
