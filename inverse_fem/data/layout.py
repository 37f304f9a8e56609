"""Where in a sheet of rows the header, the units and the data are."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import batched, chain, groupby, islice
from pathlib import Path

import numpy as np

from inverse_fem import limits
from inverse_fem.arrays import Array
from inverse_fem.data.cells import TEXT, VALUES, Kind, kind_of
from inverse_fem.data.delimited import Row
from inverse_fem.data.headers import CLOCK_FORMAT, UNIT, bare_unit, coordinate_of, split_headings
from inverse_fem.errors import InputError

_SUMMARY = re.compile(r"(?:totals?|sum|mean|average|avg|min(?:imum)?|max(?:imum)?|std|stdev|count|end)\b.*", re.I)


@dataclass
class Sheet:
    """A table's columns as written: arrays of text, or of numbers for binary formats."""

    headings: list[str]
    units: list[str]
    columns: list[Array]
    lines: Array
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    interval: float | None = None
    delimiter: str = ""
    guessed_encoding: str = ""


def arrange(path: Path, rows: Iterator[Row], header_row: int | None, spaced: bool = False) -> Sheet:
    """The table among the rows. `spaced` says that they cannot show an empty cell, so must all be equally long."""
    head = list(islice(rows, limits.PREAMBLE_ROWS + 100))
    if any(len(row.cells) > limits.TABLE_COLUMNS for row in head):
        raise InputError(f"{path}: more than {limits.TABLE_COLUMNS} columns. Put each instant on its own row.")
    skipped = sum(row.line <= (header_row or 0) for row in head)
    kinds = [[] if row.comment else [kind_of(cell) for cell in row.cells[:40]] for row in head]
    found = _find_data(kinds[skipped:])
    if found is None:
        raise InputError(f"{path}: no rows of numbers were found. Check the file, or set `delimiter` or `header_row`.")
    start, pattern = found[0] + skipped, found[1]
    if header_row is None:
        names, units, start = _find_header(head, kinds, start, pattern)
    elif header_row == 0:
        names = units = None
    elif not skipped or head[skipped - 1].line != header_row:
        raise InputError(f"{path}, line {header_row}: `header_row` names an empty line. Lines count from 1.")
    else:
        names = head[skipped - 1]
        units = next((row for row in head[skipped:start] if _holds_units(row)), None)
    if 0 not in pattern:  # rows that begin with a name are all data, even one that is named #1 or has no number
        above = max((row.line for row in (names, units) if row), default=head[start].line - 1)
        start = sum(row.line <= above for row in head)
    width = len(names.cells) if names else max(len(row.cells) for row in head[start:] if not row.comment)
    notes = [f"header on line {names.line}" if names else "no header"]
    notes += [f"units on line {units.line}"] if units else []
    body = _body(chain(head[start:], rows), head[:start], pattern, notes)
    columns, lines = _columns(path, body, width, spaced, notes)
    headings = _padded(names.cells if names else [], width)
    return Sheet(headings, _padded([bare_unit(c) for c in units.cells] if units else [], width), columns, lines, notes)


def _find_data(kinds: list[list[Kind]]) -> tuple[int, dict[int, Kind]] | None:
    """The first row of data, and the kind of each column of values."""
    rows = [(index, row) for index, row in enumerate(kinds) if row]
    runs = [list(run) for has, run in groupby(rows, lambda item: any(kind in VALUES for kind in item[1])) if has]
    if not runs:
        return None
    # Settings above a table hold numbers too, but fewer and among more words.
    run = max(reversed(runs), key=lambda run: sum(_weight(row) for _, row in run))
    pattern = {}
    for column in range(max(len(row) for _, row in run)):
        seen = Counter(row[column] for _, row in run[::-1] if column < len(row) and row[column] != Kind.MISSING)
        if seen and (kind := max(seen, key=lambda kind: (seen[kind], kind in VALUES))) in VALUES:
            pattern[column] = kind
    start = next((index for index, row in run if _fits(row, pattern)), None)
    if start is None:
        return None
    # A remark or a repeated header can interrupt the data, which then begin further up.
    gap = 0
    for index, row in reversed([item for item in rows if item[0] < start]):
        filled = sum(kind in VALUES for kind in row)
        if _fits(row, pattern) and (not gap or 2 * filled > len(pattern)):
            start, gap = index, 0
        elif (gap := gap + 1) > 5 or (0 not in pattern and len(row) > 1):
            break
    return start, pattern


def _weight(row: list[Kind]) -> float:
    values = sum(kind in VALUES for kind in row)
    return values * (values / (values + row.count(Kind.WORD))) ** 2 / (4 if row[0] == Kind.WORD else 1)


def _fits(row: list[Kind], pattern: dict[int, Kind]) -> bool:
    pairs = [(row[column], kind) for column, kind in pattern.items() if column < len(row)]
    right = sum(found == kind for found, kind in pairs)
    wrong = sum(found not in (kind, Kind.MISSING) for found, kind in pairs)
    return right > 0 and right >= wrong and pairs[0][0] in (pairs[0][1], Kind.MISSING)


def _find_header(
    head: list[Row], kinds: list[list[Kind]], start: int, pattern: dict[int, Kind]
) -> tuple[Row | None, Row | None, int]:
    """The rows of names and of units, and the first row of data."""
    if head[0].cells[0] == "TOA5" and start >= 3:
        return head[1], head[2], start
    width = len(head[start].cells)

    def spans(row: Row) -> bool:
        return 2 * sum(bool(cell) for cell in _padded(row.cells, width)) > min(width, len(pattern) + 1) or (
            len(row.cells) == width and all(row.cells[column] for column in pattern if column < width)
        )

    above = range(max(start - 8, 0), start)
    wide = [index for index in above if not head[index].comment and spans(head[index])]
    if not wide or not any(len(head[index].cells) >= width for index in wide):
        remarks = [i for i in above if head[i].comment and len(head[i].cells) == width and spans(head[i])]
        wide = [i for i in remarks if any(kind_of(cell) == Kind.WORD for cell in head[i].cells)] or wide
    # Rows of missing readings, or with a slip of the pen, are data if there is a header above them.
    while len(wide) > 1 and _is_spoilt_data(head[wide[-1]], kinds[wide[-1]], pattern):
        start = wide.pop()
    if not wide:
        return None, None, start
    names, units = head[wide[-1]], None
    for upper, lower in zip(wide[-3:], wide[-3:][1:], strict=False):
        if _holds_units(head[lower]) and not _holds_units(head[upper]):
            names, units = head[upper], head[lower]
    if units is None:
        units = next((head[i] for i in above if head[i].line > names.line and _holds_units(head[i])), None)
    return names, units, start


def _is_spoilt_data(row: Row, kinds: list[Kind], pattern: dict[int, Kind]) -> bool:
    if row.comment or coordinate_of(*split_headings(row.cells[:1])[0]):
        return False
    return (
        Kind.WORD not in kinds
        or (len(kinds) >= len(pattern) and kinds[0] == pattern.get(0))
        or (2 * kinds.count(Kind.NUMBER) >= len(kinds) and any("." in cell for cell in row.cells[1:]))
    )


def _holds_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if bare_unit(cell)]
    known = [
        cell for cell in cells if bare_unit(cell) != cell or UNIT.fullmatch(cell) or CLOCK_FORMAT.fullmatch(cell)
    ]  # fmt: skip
    # Single letters are also names of sensors, so they count only if they repeat or nothing else is there.
    convincing = any(len(cell) > 1 for cell in known) or len(set(known)) < len(known)
    return bool(known) and (len(known) == len(cells) or (convincing and 2 * len(known) >= len(cells)))


def _body(rows: Iterable[Row], above: list[Row], pattern: dict[int, Kind], notes: list[str]) -> Iterator[Row]:
    """The rows of data, without comments, repeated headers, remarks and closing summaries."""
    repeated = {tuple(row.cells) for row in above}
    skipped: list[int] = []
    held: list[Row] = []
    for row in rows:
        first = row.cells[0]
        if row.comment == "#" and 0 not in pattern and first.isdigit():
            row = Row(row.line, ["#" + first, *row.cells[1:]])
        if row.comment:
            skipped.append(row.line)
            continue
        if not first[:1].isdigit() and kind_of(first) == Kind.WORD:
            sentence = not any(row.cells[1:]) and (len(first.split()) > 2 or (0 in pattern and len(pattern) > 1))
            if sentence or tuple(row.cells) in repeated:
                skipped.append(row.line)
                continue
            if 0 in pattern and _SUMMARY.fullmatch(first):
                held.append(row)
                continue
        yield from held
        held.clear()
        yield row
    if skipped := sorted(skipped + [row.line for row in held]):
        listed = ", ".join(map(str, skipped[:8])) + (", ..." if len(skipped) > 8 else "")
        notes.append(f"{len(skipped)} lines among the data hold no readings and were skipped: {listed}")


def _columns(path: Path, rows: Iterator[Row], width: int, spaced: bool, notes: list[str]) -> tuple[list[Array], Array]:
    blocks, lines, count = [], [], 0
    previous, last = width, Row(0, [])
    for batch in batched(rows, 4096):
        for row in batch:
            if len(row.cells) != width and (any(row.cells[width:]) or spaced):
                raise InputError(
                    f"{path}, line {row.line}: {len(row.cells)} cells, where the table has {width} columns. "
                    "Correct the line, or set `delimiter`, `decimal` or `header_row` if it is split wrongly."
                )
            previous, last = len(last.cells), row
        if (count := count + len(batch) * width) > limits.TABLE_CELLS:
            raise InputError(f"{path}: more than {limits.TABLE_CELLS} cells. Export a shorter span or fewer channels.")
        blocks.append(np.array([_padded(row.cells, width) for row in batch], dtype=TEXT))
        lines.append(np.array([row.line for row in batch]))
    if not blocks:
        raise InputError(f"{path}: there are no rows of data under the header. Check the file, or set `header_row`.")
    if len(last.cells) < min(previous, width):
        notes.append(f"the last line, {last.line}, is shorter than the others: check that it was not cut off")
    return [np.concatenate([block[:, column] for block in blocks]) for column in range(width)], np.concatenate(lines)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells if len(cells) == width else (cells + [""] * width)[:width]
