"""Reads FLIR's .seq, .csq, .fff and radiometric JPEG: records of counts, each with its calibration and time.

The layout is that in ExifTool's table of FLIR tags.
"""

import os
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.array_files.stored import require_pixels
from inverse_fem.data.frames.formats.radiometry import Calibration
from inverse_fem.errors import InputError

FLIR_SUFFIXES = (".seq", ".csq", ".fff", ".jpg", ".jpeg")

_MARK = re.compile(rb"[AF]FF\0")
_MARK_BYTES, _HEADER, _ENTRY = 4, 64, 32
_COUNTS, _SETTINGS = 0x01, 0x20
_FLOATS = {
    "emissivity": 0x20, "distance": 0x24, "reflected": 0x28, "air": 0x2C, "window": 0x30, "window_transmission": 0x34,
    "humidity": 0x3C, "r1": 0x58, "b": 0x5C, "f": 0x60, "alpha1": 0x70, "alpha2": 0x74, "beta1": 0x78, "beta2": 0x7C,
    "x": 0x80, "r2": 0x30C,
}  # fmt: skip
_OFFSET, _RAW_RANGE, _STAMP = 0x308, 0x310, 0x384
_PADDING = 4
"""The number of bytes by which a record's stated length may overrun the end of an intact file."""
_CHUNK = 2**20


@dataclass(frozen=True, slots=True)
class FlirFrame:
    """The position of a frame's counts in its file, with its calibration and its `time` in seconds from 1970."""

    path: Path
    start: int
    size: int
    shape: tuple[int, int]
    order: str
    calibration: Calibration
    time: float

    def counts(self) -> Array:
        with _opened(self.path) as stream:
            stream.seek(self.start)
            data = stream.read(self.size)
        if not data.startswith((b"\x89PNG", b"\xff\xd8\xff")):
            return np.frombuffer(data, self.order + "u2", self.shape[0] * self.shape[1]).reshape(self.shape)
        import imagecodecs

        if data[0] == 0xFF:
            return imagecodecs.jpegls_decode(data).reshape(self.shape)
        # Most cameras put their little-endian counts into a PNG unchanged, but not all. The wrong way is all noise.
        counts = imagecodecs.png_decode(data).astype(np.uint16).reshape(self.shape)
        return min(counts, counts.byteswap(), key=lambda way: np.abs(np.diff(way.astype(int))).sum())


def list_frames(path: Path) -> tuple[list[FlirFrame], bool]:
    """Index the file's frames without reading their counts, and tell whether the last one is cut off."""
    frames: list[FlirFrame] = []
    with _opened(path) as stream:
        size, calibration, at = stream.seek(0, os.SEEK_END), None, 0
        while (at := _next_mark(stream, at)) >= 0:
            records = {kind: (at + start, length) for kind, start, length in _directory(stream, at)}
            end = max((start + length for start, length in records.values()), default=at + 1)
            if end > size + _PADDING or at + _HEADER > size:
                return _require_frames(path, frames), True
            time = np.nan
            if _SETTINGS in records:
                own, time = _settings(stream, records[_SETTINGS][0])
                calibration = calibration if own == calibration else own
            if _COUNTS in records and calibration:
                start, length = records[_COUNTS]
                stream.seek(start)
                order = _byte_order(head := stream.read(_ENTRY))
                width, height = struct.unpack_from(order + "2H", head, 2)
                require_pixels(path, width * height)
                frames.append(
                    FlirFrame(path, start + _ENTRY, length - _ENTRY, (height, width), order, calibration, time)
                )
            at = end
    return _require_frames(path, frames), False


def _require_frames(path: Path, frames: list[FlirFrame]) -> list[FlirFrame]:
    with path.open("rb") as stream:
        older = stream.read(_MARK_BYTES) == b"AFF\0"
    if not frames and older:
        raise InputError(
            f"{path} is a FLIR sequence of the AFF kind, with no calibration in a published layout. "
            "Export temperatures from FLIR's software, as CSV, as MATLAB or as TIFF of 32-bit floats."
        )
    if not frames:
        raise InputError(
            f"{path} holds no radiometric frame of FLIR's: it is a plain picture, another maker's file, or cut short. "
            "Export temperatures from the camera's software, as CSV or as TIFF of 32-bit floats."
        )
    return frames


def _opened(path: Path) -> IO[bytes]:
    """Open a file's FLIR records as a stream. Those of a JPEG are joined from its APP1 segments."""
    stream = path.open("rb")
    if stream.read(2) != b"\xff\xd8":
        return stream
    pieces = {}
    with stream:
        while len(head := stream.read(4)) == 4 and head[0] == 0xFF and head[1] != 0xDA:
            segment = stream.read(max(int.from_bytes(head[2:]) - 2, 0))
            if head[1] == 0xE1 and segment.startswith(b"FLIR\0"):
                pieces[segment[6]] = segment[8:]
    return BytesIO(b"".join(pieces[number] for number in sorted(pieces)))


def _next_mark(stream: IO[bytes], at: int) -> int:
    """Return where the next frame begins, or -1. Some programs pad between frames."""
    stream.seek(at)
    seen = stream.read(_MARK_BYTES)
    while not (found := _MARK.search(seen)) and (more := stream.read(_CHUNK)):
        at, seen = at + len(seen) - _MARK_BYTES, seen[-_MARK_BYTES:] + more
    return at + found.start() if found else -1


def _directory(stream: IO[bytes], at: int) -> Iterator[tuple[int, int, int]]:
    """Yield each record's kind, start and length. The byte order is that which gives a version from 100 to 199."""
    stream.seek(at)
    header = stream.read(_HEADER).ljust(_HEADER, b"\0")
    for order in "<>":
        version, start, count = struct.unpack_from(order + "3I", header, 0x14)
        if 100 <= version < 200 and count * _ENTRY < _CHUNK:
            yield 0, start, count * _ENTRY
            stream.seek(at + start)
            entries = stream.read(count * _ENTRY).ljust(count * _ENTRY, b"\0")
            yield from (entry for entry in struct.iter_unpack(order + "H10x2I12x", entries) if entry[0])


def _settings(stream: IO[bytes], start: int) -> tuple[Calibration, float]:
    stream.seek(start)
    record = stream.read(_STAMP + 8)
    order = _byte_order(record)
    values = {name: struct.unpack_from(order + "f", record, at)[0] for name, at in _FLOATS.items()}
    seconds, milliseconds = struct.unpack_from(order + "2I", record, _STAMP)
    least, most = struct.unpack_from(order + "2H", record, _RAW_RANGE)
    offset = struct.unpack_from(order + "i", record, _OFFSET)[0]
    calibration = Calibration(**values, offset=offset, raw_range=(least, most) if least < most else (0, 0xFFFF))
    return calibration, seconds + (milliseconds & 0xFFFF) / 1000


def _byte_order(record: bytes) -> str:
    """Return a record's byte order, which shows in the small number that it begins with."""
    return "<" if record[0] else ">"
