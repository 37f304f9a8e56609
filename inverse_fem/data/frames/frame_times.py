"""Finds the times of a camera's frames: from a rate, a list, the file itself, a table, or the files' names."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.camera import Camera
from inverse_fem.case.instruments import Measurements
from inverse_fem.case.units import convert
from inverse_fem.data.array_files.conventions import decoded
from inverse_fem.data.array_files.stored import whole
from inverse_fem.data.frames.camera_files import Recording
from inverse_fem.data.frames.file_names import times_from_names
from inverse_fem.data.logs.timeline import first_time, row_times
from inverse_fem.data.reading import reading
from inverse_fem.data.tables.table import read_table
from inverse_fem.errors import InputError, suggest

_FROM_NAMES = ("names", "name", "filename", "filenames", "file names")


def frame_times(spec: Camera, recording: Recording, folder: Path) -> tuple[Array, str, tuple[Path, ...]]:
    """Return the seconds on the film's own clock, words on their source, and any further file read for them."""
    if spec.frame_rate is None and spec.times is None and recording.stamps is not None:
        return _stamped(recording.stamps, recording.paths[0]), "the camera's time stamps", ()
    if (spec.frame_rate is None) == (spec.times is None):
        raise InputError(
            "camera: give the frames' times in one way: `frame_rate`, or `times` as a list, the name of an array or "
            'a table, or "names" if the files are named by their time.'
        )
    read: tuple[Path, ...] = ()
    if spec.frame_rate is not None:
        return np.arange(recording.count) / spec.frame_rate, f"{spec.frame_rate:g} frames per second", read
    if not isinstance(spec.times, str):
        times, source = np.array(spec.times, dtype=float), "listed in the case"
    elif stored := recording.arrays.get(spec.times.strip("/")):
        with reading(recording.paths[0], "times"):
            times = decoded(whole(stored), stored.attributes).ravel().astype(float)
        times, source = convert(times, stored.unit, "time"), f"array '{spec.times}', in {stored.unit or 's'}"
    elif spec.times in _FROM_NAMES:
        times, source = times_from_names(recording.paths)
        times = times - times[0]
    elif (folder / spec.times).is_file():
        read = (folder / spec.times,)
        table = read_table(read[0])
        recording.warnings.extend(table.warnings)
        columns = Measurements(time_column=1 if len(table.names) == 1 else None)
        times, source = row_times(table, columns, set())
        times = times + first_time(table, columns, set())
    else:
        hint = suggest(spec.times, ["names", *filter(None, recording.arrays)])
        raise InputError(f"camera.times: '{spec.times}' is neither an array beside the frames nor a file. {hint}")
    if len(times) != recording.count:
        raise InputError(
            f"camera.times gives {len(times)} times for {recording.count} frames. Give one each, or check camera.axes."
        )
    if (wrong := np.flatnonzero(~(np.diff(times) > 0) | ~np.isfinite(times[1:]))).size:
        raise InputError(f"camera.times: time {wrong[0] + 2} is not later than the one before it. Correct it.")
    return times, source, read


def against_stamps(times: Array, recording: Recording) -> Iterator[str]:
    """Warn if the case's times span another duration than the camera's own stamps, where those are usable."""
    if recording.stamps is not None and np.all(np.diff(recording.stamps) > 0):
        stamped = recording.stamps[-1] - recording.stamps[0]
        if abs(stamped - times[-1]) > 0.01 * stamped + 0.002:  # stamps are in whole milliseconds
            yield (
                f"its time stamps span {stamped:.4g} s, but the case's times, which are used, span {times[-1]:.4g} s. "
                "Remove camera.frame_rate or camera.times to use the stamps."
            )


def _stamped(stamps: Array, path: Path) -> Array:
    if (wrong := np.flatnonzero(~(np.diff(stamps) > 0))).size:
        raise InputError(
            f"{path}: the time stamp of frame {wrong[0] + 1} is not later than the one before it. "
            "Set camera.frame_rate, or camera.times."
        )
    return np.round(stamps - stamps[0], 6)
