"""Reads one frame from a text file: a matrix of numbers, under any lines of settings."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import convert
from inverse_fem.case.values import TableFormat
from inverse_fem.data.tables.cells import TEXT, Kind, decimal_marks, kind_of, to_numbers
from inverse_fem.data.tables.decoding import read_text
from inverse_fem.data.tables.delimited import Row, find_delimiter, split_rows
from inverse_fem.data.tables.headings import bare_unit
from inverse_fem.errors import InputError

_SETTING = re.compile(
    r"^\W*(content|temp(?:erature)? ?unit|units?|imagewidth|imageheight)\s*[=:][\s,;]*([^\n,;]*)", re.I | re.M
)
_SCALE = re.compile(
    r"(?:[°º\ufffd] ?|\bdeg(?:rees?)?[ _.]?|\bo)[CF]\b|\b(?i:celsius|fahrenheit|kelvin)\b"
    r"|(?<=[\[(])[CFK](?=[\])])|(?<= in )K\b"
)


def read_text_frame(path: Path, style: TableFormat) -> tuple[Array, str]:
    """Return the frame's numbers, and the unit that the file states, if any."""
    text = read_text(path, style.encoding).content
    settings = {key.lower(): value.strip() for key, value in _SETTING.findall(text[:20_000])}
    unit = next((value for key, value in settings.items() if "unit" in key), "")
    content = settings.get("content", "temperature")
    if not content.lower().startswith("temp"):
        raise InputError(
            f"{path} holds {content.lower()}{f' in {unit}' if unit else ''}, not temperatures. "
            "Export temperature frames from the camera's software."
        )
    if data := re.search(r"^\[Data\].*\n", text, re.MULTILINE):  # InfraTec; blank lines keep the numbering
        text = "\n" * text.count("\n", 0, data.end()) + text[data.end() :]
    delimiter = find_delimiter(path, text.lstrip("\n"), style.delimiter, style.decimal)
    rows = [row for row in split_rows(path, text, delimiter) if not row.comment and row.line > (style.header_row or 0)]
    rows = _matrix(path, rows)
    unit = bare_unit(unit) or _unit_above(path, text.split("\n", rows[0].line - 1)[:-1], style)
    frame = _without_pixel_numbers(_numbers(path, rows, style.decimal, delimiter))
    size = (settings.get("imageheight"), settings.get("imagewidth"))
    if all(size) and size != tuple(map(str, frame.shape)):
        raise InputError(
            f"{path} states {size[0]} x {size[1]} pixels, but holds {frame.shape[0]} x {frame.shape[1]}. "
            "Export it again."
        )
    return frame, unit


def _unit_above(path: Path, lines: list[str], style: TableFormat) -> str:
    scales = {convert(0.0, unit, "temperature"): unit for unit in map(bare_unit, _SCALE.findall("\n".join(lines)))}
    if len(scales) > 1 and not getattr(style, "unit", None):
        raise InputError(
            f"{path} mentions both {' and '.join(scales.values())}. Set camera.unit to that of the pixels."
        )
    return next(iter(scales.values())) if len(scales) == 1 else ""


def _matrix(path: Path, rows: list[Row]) -> list[Row]:
    """Return the rows that belong to the matrix, cut to their common width."""

    def is_data(row: Row) -> bool:
        kinds = [kind_of(cell) for cell in row.cells[:2] + row.cells[-2:]]
        labelled = re.fullmatch(r"(?:frame|row) ?\d+", row.cells[0], re.IGNORECASE) and len(row.cells) > 2
        return all(kind in (Kind.NUMBER, Kind.MISSING) for kind in kinds[bool(labelled) :])

    data = [index for index, row in enumerate(rows) if is_data(row)]
    if not data:
        raise InputError(f"{path}: no rows of numbers were found. Check the file, or set camera.delimiter.")
    usual = Counter(len(rows[index].cells) for index in data).most_common(1)[0][0]
    # A row with a slip in it still belongs to the matrix, and is refused rather than left out.
    inside = [
        index
        for index, row in enumerate(rows)
        if 2 * len(row.cells) > usual
        and (index in data or sum(kind_of(cell) == Kind.NUMBER for cell in row.cells) > max(usual / 2, 1))
    ]  # fmt: skip
    body = rows[inside[0] : max(inside[-1], data[-1]) + 1]
    width = max(len(row.cells) - next(k for k, cell in enumerate(reversed(row.cells)) if cell) for row in body)
    for row in body:
        if len(row.cells) < width:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} values, where other rows have {width}. "
                "A text file holds one whole frame; export it again, or set camera.delimiter."
            )
    # FLIR's exports begin each row with an empty cell, or with "Frame 1".
    labelled = all(not row.cells[0] or re.match(r"(?i)frame|row", row.cells[0]) for row in body)
    return [Row(row.line, row.cells[labelled:width]) for row in body]


def _numbers(path: Path, rows: list[Row], decimal: str | None, delimiter: str) -> Array:
    width = len(rows[0].cells)
    cells = np.array([row.cells for row in rows], dtype=TEXT).ravel()
    sample = cells[:: max(len(cells) // 500, 1)].tolist()
    marks = decimal_marks(sample) or ({","} if delimiter == ";" and any("," in cell for cell in sample) else set())

    def place(index: int) -> str:
        return f"{path}, line {rows[index // width].line}, value {index % width + 1}"

    numbers, unit = to_numbers(cells, decimal, marks.pop() if len(marks) == 1 else None, place)
    if unit:
        raise InputError(f"{place(0)}: each value carries '{unit}'. Export bare numbers, and set camera.unit.")
    return numbers.reshape(len(rows), width)


def _without_pixel_numbers(frame: Array) -> Array:
    """Drop a first row or column that only numbers the pixels, as spreadsheets and pandas add."""

    def counts(line: Array) -> bool:
        return line.size > 3 and line.flat[1] in (0, 1, 2) and bool(np.all(np.diff(line.flat[1:]) == 1))

    return frame[
        int(counts(frame[0]) and not counts(frame[-1])) :, int(counts(frame[:, :1]) and not counts(frame[:, -1:])) :
    ]
