"""Reads LabVIEW's text files (.lvm): segments of rows, each of which may have a header with its units and its start."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import convert, measures
from inverse_fem.data.reading import reading
from inverse_fem.data.tables.cells import Kind, kind_of
from inverse_fem.data.tables.delimited import Row, split_rows
from inverse_fem.data.tables.layout import Sheet, arrange
from inverse_fem.errors import InputError

_HEAD = 2**17
"""The characters within which the first segment's header ends, even for hundreds of channels."""
_NAMES = re.compile(r'^"?X_Value"? *([\t,;|])', re.MULTILINE)
_JITTER = 0.05
"""The error, in seconds, of the time stamps that a computer's own clock gives to segments and channels."""


@dataclass
class _Segment:
    """The header settings that are in force from a line on. Each setting has one cell for each column."""

    line: int
    settings: dict[str, list[str]] = field(default_factory=dict)

    def cell(self, key: str, column: int = 1) -> str:
        return "".join(self.settings.get(key, [])[column : column + 1])

    def seconds(self, key: str, column: int = 1) -> float:
        """Return X0 or Delta_X in seconds, or 0 if it is absent or the x axis is not one of time."""
        number, unit = self.cell(key, column), self.cell("X_Unit_Label", column)
        timed = self.cell("X_Dimension", column) in ("", "Time") and measures(unit, "time")
        return convert(float(number.replace(",", ".")), unit, "time") if timed and kind_of(number) == Kind.NUMBER else 0

    def stamp(self, column: int) -> datetime | None:
        day, clock = (
            re.findall(r"\d+", self.cell("Date", column)),
            self.cell("Time", column).replace(",", ".").split(":"),
        )
        if len(day) != 3 or len(day[0]) != 4 or len(clock) != 3:
            return None
        since_midnight = timedelta(hours=int(clock[0]), minutes=int(clock[1]), seconds=float(clock[2]))
        return datetime(int(day[0]), int(day[1]), int(day[2])) + since_midnight

    def delay(self, column: int, reference: "_Segment") -> float:
        """Return how long after the first channel of `reference` this one starts: by X0, or else by the stamps."""
        own, other = self.stamp(column), reference.stamp(1)
        by_stamps = (own - other).total_seconds() if own and other else 0.0
        return self.seconds("X0", column) - reference.seconds("X0") or by_stamps


def is_lvm(text: str) -> bool:
    """Tell a LabVIEW file by its title, or by its headers if a person or a spreadsheet has changed the first line."""
    head = text[:_HEAD]
    return head.startswith("LabVIEW Measurement") or ("***End_of_Header***" in head and bool(_NAMES.search(head)))


def delimiter_of(text: str) -> str:
    """Return the delimiter that the rows have. A spreadsheet changes it, and leaves the header's `Separator`."""
    return names[1] if (names := _NAMES.search(text)) else "\t"


def read_lvm(path: Path, text: str) -> Sheet:
    delimiter = delimiter_of(text)
    rows, segments = split_rows(path, text, delimiter), [_Segment(0)]
    first = segments[0]
    header = _first_names(path, rows, first)
    sheet = arrange(path, _data(path, header, rows, segments), header.line, delimiter)
    sheet.decimal = mark if (mark := first.cell("Decimal_Separator")) in (".", ",") else None
    sheet.notes.insert(0, "LabVIEW measurement file")
    with reading(path, "a LabVIEW file"):
        for column, name in enumerate(sheet.headings):
            if name == "X_Value":
                sheet.units[column] = first.cell("X_Unit_Label", column + 1)
            elif name != "Comment":
                sheet.units[column] = first.cell("Y_Unit_Label", column) or sheet.units[column]
                if fault := _fault(segments, column):
                    sheet.faults[column] = fault
        sheet.times = _times(segments, sheet)
    stated, found = segments[-1].cell("Samples"), int(np.sum(sheet.lines > segments[-1].line))
    if stated.isdigit() and found < int(stated):
        sheet.warnings.append(f"the file is cut short: its last segment has {found} of {stated} rows. Copy it again.")
    return sheet


def _first_names(path: Path, rows: Iterator[Row], first: _Segment) -> Row:
    """Read the settings up to the first segment's line of channel names, and return that line."""
    for row in rows:
        if row.cells[0] == "X_Value":
            return row
        if row.cells[0] == "Channels" and "Channels" in first.settings:
            break
        first.settings[row.cells[0]] = row.cells
    raise InputError(
        f"{path}: the first line of channel names (X_Value ...) is missing. Save the file with its headers."
    )


def _data(path: Path, header: Row, rows: Iterator[Row], segments: list[_Segment]) -> Iterator[Row]:
    """Yield the first header and every row of data, and add each later segment's settings to `segments`."""
    yield header
    for row in rows:
        if kind_of(row.cells[0]) != Kind.WORD:
            yield row
        elif row.cells[0] == "Channels":
            segments.append(_Segment(row.line, dict(segments[-1].settings)))
        elif row.cells[0] == "X_Value" and list(filter(None, row.cells)) != list(filter(None, header.cells)):
            raise InputError(f"{path}, line {row.line}: this segment has other channels. Keep those of one kind.")
        elif len(segments) > 1:
            segments[-1].settings[row.cells[0]] = row.cells


def _fault(segments: list[_Segment], column: int) -> str:
    first = segments[0]
    for segment in segments:
        if segment.cell("Y_Unit_Label", column) != first.cell("Y_Unit_Label", column):
            return f"its unit changes on line {segment.line}. Keep the segments of one unit."
    delay = first.delay(column, first) if first.cell("X0", column) else 0.0
    if abs(delay) > max(first.seconds("Delta_X") / 2, _JITTER):
        return (
            f"it starts {delay:+g} s from the first channel, whose times the rows have. Save it in a file of its own."
        )
    return ""


def _times(segments: list[_Segment], sheet: Sheet) -> Array | None:
    """Return each row's time by the headers, or None unless all channels have one positive Delta_X."""
    counts = np.diff([*np.searchsorted(sheet.lines, [segment.line for segment in segments]), len(sheet.lines)])
    parts, end, before = [], 0.0, 0.0
    for segment, count in zip(segments, counts, strict=True):
        steps = {segment.seconds("Delta_X", column) for column in range(1, len(sheet.headings))} - {0}
        if len(steps) != 1 or (step := steps.pop()) < 0:
            return None
        stated = segment.delay(1, segments[0])
        # A segment follows on from the last, unless its header says otherwise. Delta_X means nothing for one row.
        follows = stated == before or (count > 1 and stated < end + max(step / 2, _JITTER))
        parts.append((end if follows else stated) + step * np.arange(count))
        end, before = (end if follows else stated) + step * count, stated
    times = np.concatenate(parts)
    return times if np.all(np.diff(times) > 0) else None
