"""Finds the header, the units and the data among the rows of a sheet."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, groupby
from pathlib import Path

from inverse_fem import limits
from inverse_fem.arrays import Array
from inverse_fem.data.tables.cells import VALUES, Kind, kind_of
from inverse_fem.data.tables.columns import padded, to_columns
from inverse_fem.data.tables.delimited import Row
from inverse_fem.data.tables.headings import CLOCK_FORMAT, UNIT, bare_unit, coordinate_of, split_headings
from inverse_fem.data.tables.preamble import leading
from inverse_fem.data.tables.remarks import data_rows, is_sentence
from inverse_fem.errors import InputError

_NEAR, _FAR = 5, 100
"""How many lines of remarks may interrupt the data: among rows that are similar, and among rows that are alike."""
_HEADER_LINES = 20
_JUDGED = 40
"""The number of leading columns that are examined to decide whether a row is data."""


@dataclass
class Sheet:
    """A table's columns as they are written: arrays of text, or of numbers for binary formats."""

    headings: list[str]
    units: list[str]
    columns: list[Array]
    lines: Array
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    times: Array | None = None
    """Each row's time in seconds, where the format states it apart from the columns."""
    warnings: list[str] = field(default_factory=list)
    faults: dict[int, str] = field(default_factory=dict)
    """Why a column cannot be trusted, by its index. The table is refused only if that column is used."""
    delimiter: str = ""
    guessed_encoding: str = ""
    above: str = ""
    """The text over the data, apart from the names and the units."""


def arrange(
    path: Path, rows: Iterator[Row], header_row: int | None, delimiter: str = "", roster: bool = False
) -> Sheet:
    """Find the table among the rows, and return its headings, units and columns.

    A `roster` is a list of sensors or of runs. Every row under its header counts, whatever it holds.
    """
    head = leading(rows, lambda row: " ".join(row.cells[:_JUDGED]), header_row or 0)
    if any(len(row.cells) > limits.TABLE_COLUMNS for row in head):
        raise InputError(f"{path}: more than {limits.TABLE_COLUMNS} columns. Put each instant on its own row.")
    names: Row | None
    pattern: dict[int, Kind] = {}
    if roster and (found := _roster_header(head)):
        names, units, start = found
    else:
        names, units, start, pattern = _find_table(path, head, header_row)
    if _JUDGED - 1 in pattern:
        beyond = enumerate(map(kind_of, head[start].cells[_JUDGED:]), _JUDGED)
        pattern |= {column: Kind.NUMBER for column, kind in beyond if kind != Kind.WORD}
    if names:
        width = len(names.cells)
    else:
        width = max(pattern) + 1 if delimiter == " " else max(len(row.cells) for row in head[start:] if not row.comment)
    pattern = {column: kind for column, kind in pattern.items() if column < width}
    notes = [f"header on line {names.line}" if names else "no header"]
    notes += [f"units on line {units.line}"] if units else []
    body = data_rows(path, chain(head[start:], rows), head[:start], names, pattern, notes)
    warnings: list[str] = []
    columns, lines = to_columns(path, body, width, delimiter, max(pattern, default=-1), warnings)
    headings = padded(names.cells if names else [], width)
    if names and names.comment == "#" and headings[0][:1].isdigit() and any(name[:1] == "#" for name in headings):
        headings = ["#" + headings[0], *headings[1:]]
    below = padded([bare_unit(cell) for cell in units.cells] if units else [], width)
    above = "\n".join(" ".join(row.cells[:_JUDGED])[:1000] for row in head[:start] if row not in (names, units))
    return Sheet(headings, below, columns, lines, notes, warnings=warnings, delimiter=delimiter, above=above)


def _roster_header(head: list[Row]) -> tuple[Row, Row | None, int] | None:
    """Return the rows of names and of units in a list of sensors or runs, and its first row of data."""
    for index, row in sorted(enumerate(head), key=lambda item: bool(item[1].comment)):
        positions = {coordinate_of(*part) for part in split_headings(row.cells)} - {None, "t", "T"}
        of_runs = {"case", "log"} & {cell.strip().casefold() for cell in row.cells}  # which may hold no number at all
        keyed = sum(bool(re.match(r"(?i)name$|[a-z]+\.[a-z]", cell)) for cell in row.cells) > 1
        if (of_runs or keyed or (positions and sum(map(bool, row.cells)) > 1)) and not any(
            kind_of(cell) in VALUES for cell in row.cells
        ):
            units = next((below for below in head[index + 1 : index + 2] if _holds_units(below)), None)
            start = index + 1 + bool(units)
            return row, units, start + any(map(_is_rule, head[start : start + 1]))
    return None


def _find_table(
    path: Path, head: list[Row], header_row: int | None
) -> tuple[Row | None, Row | None, int, dict[int, Kind]]:
    """Return the rows of names and of units, the first row of data, and the kind of each column of values."""
    skipped = sum(row.line <= (header_row or 0) for row in head)
    kinds = [[] if row.comment else [kind_of(cell) for cell in row.cells[:_JUDGED]] for row in head]
    found = _find_data(head[skipped:], kinds[skipped:])
    if found is None:
        where = f" within the limit of {limits.PREAMBLE_ROWS:,} lines" * (len(head) > limits.PREAMBLE_ROWS)
        raise InputError(
            f"{path}: no rows of numbers were found{where}. Check the file, or set `delimiter` or `header_row`."
        )
    start, pattern = found[0] + skipped, found[1]
    if header_row is None:
        return *_find_header(head, kinds, start, pattern), pattern
    if header_row == 0:
        return None, None, start, pattern
    if not skipped or head[skipped - 1].line != header_row:
        raise InputError(f"{path}, line {header_row}: `header_row` names an empty line. Lines count from 1.")
    while start > skipped and _is_faulty_data(head[start - 1], kinds[start - 1], pattern):
        start -= 1
    return head[skipped - 1], next((row for row in head[skipped:start] if _holds_units(row)), None), start, pattern


def _find_data(head: list[Row], kinds: list[list[Kind]]) -> tuple[int, dict[int, Kind]] | None:
    """Return the index of the first row of data, and the kind of each column of values."""
    rows = [(index, row) for index, row in enumerate(kinds) if row]
    runs = [list(run) for has, run in groupby(rows, lambda item: any(kind in VALUES for kind in item[1])) if has]
    # Settings above a table hold numbers too, but fewer and among more words.
    run = max(reversed(runs), key=lambda run: _weight_of_run([row for _, row in run]), default=[])
    pattern = {}
    for column in range(max((len(row) for _, row in run), default=0)):
        seen: dict[Kind, float] = defaultdict(float)
        for _, row in run[::-1]:
            if column < len(row) and row[column] != Kind.MISSING:
                seen[row[column]] += _weight(row)
        if seen and (kind := max(seen, key=lambda kind: (seen[kind], kind in VALUES))) in VALUES:
            pattern[column] = kind
    start = next((index for index, row in run if _fits(row, pattern)), None)
    if start is None:
        return None
    # A remark or a repeated header can interrupt the data, which then begin further up.
    gap, model = 0, kinds[start] if len(pattern) > 1 else None
    for index, row in reversed([item for item in rows if item[0] < start]):
        filled = sum(kind in VALUES for kind in row)
        if gap and _is_another_block(head, kinds, index, start):
            break
        # Far up, settings can look like data by chance, so only a row that is just like the data counts.
        if row == model if gap > _NEAR else _fits(row, pattern) and (not gap or 2 * filled > len(pattern)):
            start, gap = index, 0
        elif (gap := gap + 1) > _FAR or (0 not in pattern and len(row) > 1):
            break
    return start, pattern


def _is_another_block(head: list[Row], kinds: list[list[Kind]], index: int, start: int) -> bool:
    """Tell whether a row of numbers, which text parts from the data at `start`, belongs to something else.

    It does if it has more numbers than the data have cells. Under the file's title, it also does if it has fewer
    cells than the data have numbers, or if the first header of the file lies between the two.
    """
    if sum(kind in VALUES for kind in kinds[index]) > len(kinds[start]):
        return True
    if not any(kind in VALUES for kind in kinds[index]):
        return False

    def is_header(at: int) -> bool:
        worded = kinds[at] and not any(kind in VALUES for kind in kinds[at])
        return bool(worded) and len(head[at].cells) == len(head[start].cells) and _has_coordinate(head[at])

    titled = not any(kind in VALUES for kind in kinds[0]) and index < _NEAR
    shorter = len(kinds[index]) < sum(kind in VALUES for kind in kinds[start])
    apart = shorter or any(map(is_header, range(index + 1, start)))
    return titled and apart and not any(map(is_header, range(index)))


def _weight_of_run(rows: list[list[Kind]]) -> float:
    """Rate consecutive rows as data. Settings, each a word and a value, are capped so that a short table wins."""
    settings = [_weight(row) for row in rows if row[0] == Kind.WORD]
    return sum(settings[:_FAR]) + sum(_weight(row) for row in rows if row[0] != Kind.WORD)


def _weight(row: list[Kind]) -> float:
    """Rate one row as data, by how many values it has and how few words."""
    values = sum(kind in VALUES for kind in row)
    return values * (values / (values + row.count(Kind.WORD))) ** 2 / (4 if row[0] == Kind.WORD else 1)


def _fits(row: list[Kind], pattern: dict[int, Kind]) -> bool:
    """Tell whether most of a row's cells, and its first value, are of the kinds that `pattern` expects."""
    pairs = [(row[column], kind) for column, kind in pattern.items() if column < len(row)]
    right = sum(found == kind for found, kind in pairs)
    wrong = sum(found not in (kind, Kind.MISSING) for found, kind in pairs)
    return right > 0 and right >= wrong and pairs[0][0] in (pairs[0][1], Kind.MISSING)


def _find_header(
    head: list[Row], kinds: list[list[Kind]], start: int, pattern: dict[int, Kind]
) -> tuple[Row | None, Row | None, int]:
    """Return the rows of names and of units, and the index of the first row of data."""
    if head[0].cells[0] == "TOA5" and start >= 3:
        return head[1], head[2], start
    width = len(head[start].cells)

    def spans(row: Row) -> bool:
        return 2 * sum(bool(cell) for cell in padded(row.cells, width)) > min(width, len(pattern) + 1) or (
            len(row.cells) == width and all(row.cells[column] for column in pattern if column < width)
        )

    above = [index for index in range(max(start - _HEADER_LINES, 0), start) if not _is_rule(head[index])]
    # A row of numbers of another length is a block of its own, such as the sensors' positions.
    above = [index for index in above if set(kinds[index]) != {Kind.NUMBER} or len(head[index].cells) == width]
    wide = [index for index in above if not head[index].comment and spans(head[index])]
    if not wide or not any(len(head[index].cells) >= width for index in wide):
        remarks = [i for i in above if head[i].comment and len(head[i].cells) == width and spans(head[i])]
        wide = [i for i in remarks if any(kind_of(cell) == Kind.WORD for cell in head[i].cells)] or wide
    # Rows of missing readings, or with a slip of the pen, are data if there is a header above them.
    while len(wide) > 1 and _is_faulty_data(head[wide[-1]], kinds[wide[-1]], pattern):
        start = wide.pop()
    while len(wide) > 1 and _is_remark_under(head[wide[-1]], [head[index] for index in wide[:-1]], width):
        wide.pop()
    if not wide:
        return None, None, start
    names, units = head[wide[-1]], None
    for upper, lower in zip(wide[-3:], wide[-3:][1:], strict=False):
        if _holds_units(head[lower]) and not _holds_units(head[upper]):
            names, units = head[upper], head[lower]
    if units is None and len(wide) > 1 and _labels_columns(head[wide[-2]], names):
        names, units = head[wide[-2]], names
    if units is None:
        units = next((head[i] for i in above if head[i].line > names.line and _holds_units(head[i])), None)
    return names, units, start


def _is_remark_under(row: Row, higher: list[Row], width: int) -> bool:
    """Tell whether a row between the header and the data is a sentence that contains the delimiter."""
    headed = any(len(upper.cells) == width and _labels_columns(upper, Row(0, [])) for upper in higher)
    named = _has_coordinate(row) or _holds_units(row) or any(unit for _, unit in split_headings(row.cells))
    return headed and not named and is_sentence(row.cells[: 1 if len(row.cells) == width else None])


def _labels_columns(upper: Row, lower: Row) -> bool:
    """Tell whether the upper row is the header, so that the lower one holds units, though unfamiliar ones."""
    return (
        _has_coordinate(upper)
        and not _has_coordinate(lower)
        and len(upper.cells) >= len(lower.cells)
        and not any(kind_of(cell) in VALUES for cell in upper.cells + lower.cells)
    )


def _is_rule(row: Row) -> bool:
    """Tell whether a row is only dashes: an underline, or a row of units that are all left blank."""
    return not "".join(row.cells).strip("-=_[]")


def _has_coordinate(row: Row) -> bool:
    return any(coordinate_of(*part) for part in split_headings(row.cells))


def _is_faulty_data(row: Row, kinds: list[Kind], pattern: dict[int, Kind]) -> bool:
    """Tell whether a row above the data is itself data, with missing readings or a mistyped cell."""
    if row.comment or _is_rule(row) or coordinate_of(*split_headings(row.cells[:1])[0]):
        return False
    return (
        Kind.WORD not in kinds
        or (len(kinds) >= len(pattern) and kinds[0] == pattern.get(0))
        or (2 * kinds.count(Kind.NUMBER) >= len(kinds) and any("." in cell for cell in row.cells[1:]))
        or (set(kinds[1:]) == {Kind.NUMBER} and bool(re.search(r"\d[.,]\d+$", row.cells[0])))
    )


def _holds_units(row: Row) -> bool:
    cells = [cell for cell in row.cells if bare_unit(cell)]
    known = [
        cell for cell in cells if bare_unit(cell) != cell or UNIT.fullmatch(cell) or CLOCK_FORMAT.fullmatch(cell)
    ]  # fmt: skip
    # Single letters are also names of sensors, so they count only if they repeat or nothing else is there.
    convincing = any(len(cell) > 1 for cell in known) or len(set(known)) < len(known)
    if any(kind_of(cell) in VALUES for cell in row.cells if cell != "1"):
        return False
    return bool(known) and (len(known) == len(cells) or (convincing and 2 * len(known) >= len(cells)))
