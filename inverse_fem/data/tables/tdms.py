"""Reads one group of channels from a TDMS file, with each waveform's own scaling, time unit and start."""

import os
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import convert, measures
from inverse_fem.data.reading import library_messages, quoted_warnings, reading
from inverse_fem.data.tables.cells import TEXT
from inverse_fem.data.tables.layout import Sheet
from inverse_fem.data.tables.sizes import require_cells
from inverse_fem.errors import InputError, suggest

_LEAD_IN = 28
_NO_DATE = np.datetime64("1905-01-01")
"""A start before this date is relative to the run, since LabVIEW counts time from 1904."""
_SAME_INSTANT = 0.05
"""The part of the interval within which a channel's samples count as taken at the rows' own instants."""
_PATH_OR_PROPERTY = re.compile(
    rb"(?P<path>(?:/'(?:[^']|'')*')+)"
    rb"|(?P<number>wf_increment|NI_Scale\[\d+\][\w\[\]]+)(?:\x0a\0\0\0|\0\0\0\x0a)"
    rb"|(?P<text>(?:wf_x)?unit_string)\x20\0\0\0(?P<length>.{4})",
    re.DOTALL,
)
"""In a segment's metadata: the path of an object, or a property's name and type, which its value follows."""


def read_tdms(path: Path, group: str | None) -> Sheet:
    from nptdms import TdmsFile

    with reading(path, "a TDMS file"), library_messages("nptdms") as said, TdmsFile.open(path) as file:
        name, channels = _group(path, file, group)
        metadata, cut = _segments(path)
        changing = _changing(metadata)
        step = _common_step(path, name, channels)
        shifts = _starts(channels) / step if step else np.zeros(len(channels))
        count = max(round(shift) + len(channel) for shift, channel in zip(shifts, channels, strict=True))
        require_cells(path, count * len(channels))
        units = [str(c.properties.get("unit_string", c.properties.get("NI_UnitDescription", ""))) for c in channels]
        sheet = Sheet([c.name for c in channels], units, [], np.arange(1, count + 1), [f"TDMS group '{name}'"])
        sheet.times = np.arange(count) * step if step else None
        for index, (channel, shift) in enumerate(zip(channels, shifts, strict=True)):
            with library_messages("nptdms") as about_channel:
                sheet.columns.append(_on_rows(channel[:], shift, count))
            if about_channel:
                sheet.faults[index] = (
                    f'npTDMS cannot read it as it was meant ("{next(iter(about_channel)):.120}"). '
                    "Export the scaled values from LabVIEW."
                )
            if key := changing.get(channel.path):
                sheet.faults[index] = f"its {key} changes during the file. Save each part in a file of its own."
            if round(shift, 2):
                how = ", and is interpolated linearly" * bool(abs(shift - round(shift)) > _SAME_INSTANT)
                sheet.notes.append(f"channel '{channel.name}' starts {shift * step:g} s after the first{how}")
    if cut:
        sheet.warnings.append(f"the file is cut short, and only its first {count:,} rows were read. Copy it again.")
    sheet.warnings += quoted_warnings("npTDMS", list(said))
    return sheet


def _group(path: Path, file: Any, name: str | None) -> tuple[str, list[Any]]:
    groups = {group.name: [c for c in group.channels() if len(c)] for group in file.groups()}
    groups = {name: channels for name, channels in groups.items() if channels}
    if not groups:
        raise InputError(f"{path}: no channel holds any values. Check that the recording was saved.")
    if name is None and len(groups) > 1:
        raise InputError(f"{path}: there are several groups ({', '.join(groups)}). Set `sheet` to one of them.")
    name = name or next(iter(groups))
    if name not in groups:
        raise InputError(f"{path}: `sheet` names no group of channels. {suggest(name, groups)}")
    return name, groups[name]


def _seconds(channel: Any, key: str) -> float:
    """Return a property of a waveform's x axis in seconds, or 0 if it is absent or the axis is not one of time."""
    unit = str(channel.properties.get("wf_xunit_string", ""))
    return float(convert(float(channel.properties.get(key, 0)), unit, "time")) if measures(unit, "time") else 0.0


def _common_step(path: Path, name: str, channels: list[Any]) -> float:
    steps = [step for channel in channels if (step := _seconds(channel, "wf_increment")) > 0]
    if not np.allclose(steps, steps[:1], rtol=1e-9, atol=0):
        raise InputError(f"{path}: the channels of '{name}' have different rates. Export those of one rate.")
    return steps[0] if steps else 0.0


def _starts(channels: list[Any]) -> Array:
    """Return when each channel's first value was taken, in seconds after the earliest, or 0 if it does not say."""
    dates = [channel.properties.get("wf_start_time") for channel in channels]
    dated = [date for date in dates if isinstance(date, np.datetime64) and date > _NO_DATE]
    starts = np.full(len(channels), np.nan)
    for index, (channel, date) in enumerate(zip(channels, dates, strict=True)):
        if "wf_increment" in channel.properties:
            starts[index] = _seconds(channel, "wf_start_offset")
        if isinstance(date, np.datetime64):
            origin = min(dated) if date > _NO_DATE else np.datetime64("1904-01-01")
            starts[index] += (date - origin) / np.timedelta64(1, "s")
    return np.nan_to_num(starts - np.nanmin(starts))


def _on_rows(values: Any, shift: float, count: int) -> Array:
    """Place a channel's values on the table's rows, starting `shift` rows down. The other rows are missing."""
    first, numeric = round(shift), values.dtype.kind in "fiub"
    if numeric and abs(shift - first) > _SAME_INSTANT:
        return np.interp(np.arange(count), shift + np.arange(len(values)), values, np.nan, np.nan)
    column = np.full(count, np.nan) if numeric else np.full(count, "", dtype=TEXT)
    column[first : first + len(values)] = values if numeric else [str(value) for value in values]
    return column


def _segments(path: Path) -> tuple[list[bytes], bool]:
    """Return each segment's metadata, and whether the file is cut short, by the lengths in the segments' lead-ins.

    npTDMS says nothing of a file that ends within a lead-in.
    """
    with path.open("rb") as stream:
        size, at, metadata = stream.seek(0, os.SEEK_END), 0, []
        while at + _LEAD_IN <= size:
            stream.seek(at)
            lead_in = stream.read(_LEAD_IN)
            whole, before_the_data = struct.unpack_from(">QQ" if lead_in[4] & 0x40 else "<QQ", lead_in, 12)
            metadata.append(stream.read(min(before_the_data, size)))
            at += _LEAD_IN + whole
    return metadata, at != size


def _changing(metadata: list[bytes]) -> dict[str, str]:
    """Return, by a channel's path, an interval, a scale or a unit that changes from one segment to another.

    npTDMS keeps only the last value of a property, and would apply it to all the rows.
    """
    first, found, owner = dict[tuple[str, bytes], bytes](), {}, ""
    for segment in metadata:
        for match in _PATH_OR_PROPERTY.finditer(segment):
            if match["path"]:
                owner = match["path"].decode(errors="replace")
                continue
            length = int.from_bytes(match["length"] or b"\x08", "little")
            name, value = match["number"] or match["text"], segment[match.end() : match.end() + length]
            if len(value) == length and first.setdefault((owner, name), value) != value:
                found[owner] = name.decode()
    return found
