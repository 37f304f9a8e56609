"""Opens TIFF stacks as cameras, ImageJ and scripts write them."""

import logging
import math
import re
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import measures
from inverse_fem.data.array_files.conventions import plain_attributes
from inverse_fem.data.array_files.stored import Stored, require_pixels
from inverse_fem.data.reading import library_messages, quoted_warnings
from inverse_fem.errors import InputError

_ORIENTATION, _GREY = 274, (0, 1)
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_GDAL_ROLES = {"scale": "scale_factor", "offset": "add_offset", "unittype": "units"}
# By the orientation tag: the steps along rows and columns that put the top left first, after any transposing.
_STEPS = {1: (1, 1), 2: (1, -1), 3: (-1, -1), 4: (-1, 1), 5: (1, 1), 6: (1, -1), 7: (-1, -1), 8: (-1, 1)}


def open_tiff(path: Path) -> Stored:
    import tifffile

    # tifffile only logs a broken chain of pages, and goes on with those before the break.
    with library_messages("tifffile") as said:
        file: Any = tifffile.TiffFile(path)
        first, count, read = _frames(path, file)
        attributes = _attributes(file, first)
    if max(said.values(), default=0) >= logging.ERROR:
        raise InputError(f"{path} is damaged or cut short, so frames would be missing. Copy or save it again.")
    orientation = int(first.tags.valueof(_ORIENTATION, 1))
    rows, columns = _STEPS.get(orientation, (1, 1))
    turned = -1 if 4 < orientation < 9 else 1

    def take(_axis: int, start: int, stop: int) -> Array:
        frames = np.array([read(index) for index in range(start, stop)])
        return frames.transpose(0, *(1, 2)[::turned])[:, ::rows, ::columns]

    weakref.finalize(take, file.close)
    shape, warnings = (count, *(first.imagelength, first.imagewidth)[::turned]), quoted_warnings("tifffile", list(said))
    if (file.imagej_metadata or {}).get("cf", 0) != 0:
        warnings.append("ImageJ's calibration of it is not linear, and is not applied. Save it with 32-bit values.")
    return Stored(shape, first.dtype, take, frame_axis=0, attributes=attributes, warnings=tuple(warnings))


def _attributes(file: Any, page: Any) -> dict[str, Any]:
    """Return ImageJ's linear calibration and GDAL's scale and fill value, under the names of the CF conventions."""
    found: dict[str, Any] = {}
    # An offset of -32768 with a scale of 1 only says that the counts are signed.
    if (imagej := file.imagej_metadata or {}).get("cf") == 0 and (imagej["c0"], imagej["c1"]) != (-32768, 1):
        found = {"add_offset": imagej["c0"], "scale_factor": imagej["c1"]}
    if measures(unit := str(imagej.get("vunit", "")).replace("\\u00B0", "°"), "temperature") and unit:
        found["units"] = unit
    for role, value in re.findall(r'role="(\w+)"[^>]*>([^<]+)<', page.tags.valueof(_GDAL_METADATA, "")):
        found |= {_GDAL_ROLES[role]: value} if role in _GDAL_ROLES else {}
    if _GDAL_NODATA in page.tags:
        found["_FillValue"] = page.tags.valueof(_GDAL_NODATA)
    return plain_attributes(found)


def _frames(path: Path, file: Any) -> tuple[Any, int, Callable[[int], Array]]:
    """Return the first frame's page, the number of frames, and a function that reads one."""
    # Beside the frames there may be thumbnails and a photograph.
    numbers = [index for index, page in enumerate(file.pages) if _holds_values(page) and not page.is_reduced]
    # ImageJ keeps 48-bit colour as three channels; scripts often mark a stack's frames as channels too.
    in_channels = (file.imagej_metadata or {}).get("channels") == 3 and file.pages.first.dtype.kind != "f"
    if not numbers or in_channels:
        raise InputError(
            f"{path} is a colour picture, not temperatures. Export the radiometric data, one value a pixel."
        )
    first = file.pages[numbers[0]]
    shape, count = (first.imagelength, first.imagewidth), len(numbers)
    require_pixels(path, math.prod(first.shape))
    if first.ndim == 3:
        planes = first.asarray()
        if count > 1:
            raise InputError(f"{path} has {len(planes)} planes on each page. Export one value a pixel.")
        return first, len(planes), planes.__getitem__
    if count == 1 or file.is_imagej or file.is_ome:
        series = file.series[0]
        if sum(size > 1 for size in series.shape[:-2]) > 1 and series.keyframe.shape == shape:
            raise InputError(f"{path} is a stack of {' x '.join(map(str, series.shape))}. Save one series in time.")
        if count == 1 and series.keyframe.offset == first.offset and series.size > first.size:
            return first, series.size // first.size, _one_after_another(path, file, series)
    if (file.imagej_metadata or {}).get("images", count) > count:
        raise InputError(f"{path} ends before its last frame. Copy or save it again.")

    def read(index: int) -> Array:
        page = file.pages[numbers[index]]
        if page.shape != shape:
            raise InputError(
                f"{path}: page {numbers[index] + 1} has another size than the first. Save the frames alone."
            )
        return page.asarray()

    return first, count, read


def _holds_values(page: Any) -> bool:
    if page.samplesperpixel == 1:
        return page.photometric in _GREY
    # Scripts that save three or four frames of floats get them marked as the planes of a colour picture.
    return page.axes == "SYX" and (page.dtype.kind == "f" or page.photometric in _GREY)


def _one_after_another(path: Path, file: Any, series: Any) -> Callable[[int], Array]:
    """Return a reader for a stack in which only the first frame has a directory, as ImageJ's large ones."""
    page = series.keyframe
    if series.dataoffset is None or series.dataoffset + series.nbytes > file.filehandle.size:
        raise InputError(f"{path} ends before its last frame. Copy or save it again.")

    def read(index: int) -> Array:
        file.filehandle.seek(series.dataoffset + index * page.nbytes)
        return file.filehandle.read_array(file.byteorder + page.dtype.char, page.size).reshape(page.shape)

    return read
