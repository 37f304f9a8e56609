"""Tells the rows of data from the remarks beside, between and after them."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from inverse_fem.data.tables.cells import VALUES, Kind, kind_of
from inverse_fem.data.tables.delimited import Row
from inverse_fem.data.tables.headings import UNIT, bare_unit, folded, split_headings
from inverse_fem.errors import InputError

_SUMMARY = re.compile(r"(?:totals?|sum|mean|average|avg|min(?:imum)?|max(?:imum)?|std|stdev|count|end)\b.*", re.I)
_WORD = re.compile(r"[^\W\d_]{3,}|[^\W\x00-\u024f]")
_RULE = re.compile(r"[-=_*#~]{3,}")
_READING_FIRST = re.compile(r"[-+]?[\d.,]+ *[(\[]")
_NUMERIC_START = frozenset("0123456789+-.")


def data_rows(
    path: Path, rows: Iterable[Row], above: list[Row], names: Row | None, pattern: dict[int, Kind], notes: list[str]
) -> Iterator[Row]:
    """Yield the rows of data, and add the lines that were skipped to `notes`.

    `pattern` gives the kind of each column of values. It is empty for a list of sensors or runs, in which every row
    counts. `above` are the rows over the data, which may be repeated further down.
    """
    repeated = {tuple(row.cells) for row in above}
    last = max(pattern, default=0)
    skipped: list[int] = []
    held: list[Row] = []  # data if more data follow, and else closing remarks
    previous, title = 0, None  # the last line of data, and what may be another table's header since
    for row in rows:
        cells = row.cells
        if row.comment == "#" and not pattern and cells[0].isdigit():
            row = Row(row.line, ["#" + cells[0], *cells[1:]])
        plain = len(cells) > last and _looks_numeric(cells[0]) and _looks_numeric(cells[last])
        if row.comment or (not plain and tuple(cells) in repeated):
            skipped.append(row.line)
        elif not plain and _is_remark(row, pattern):
            _refuse_new_header(path, row, names)
            set_apart = row.line - previous - 1 > sum(line > previous for line in skipped[-100:])
            title = row if previous and set_apart and _is_names(cells, last) else title
            skipped.append(row.line)
        elif not plain and pattern and _may_close(row, pattern, bool(skipped) and skipped[-1] > previous > 0):
            held.append(row)
        elif title:
            raise _another_table(path, title)
        else:
            previous = row.line
            yield from held
            held.clear()
            yield row
    if skipped := sorted(skipped + [row.line for row in held]):
        listed = ", ".join(map(str, skipped[:8])) + (", ..." if len(skipped) > 8 else "")
        notes.append(f"lines that hold no readings, {len(skipped)} in all, were skipped: {listed}")


def is_sentence(cells: Iterable[str]) -> bool:
    """Tell whether the cells hold several words. A single word may be a typing error, and is not skipped."""
    text = " ".join(cell for cell in cells if kind_of(cell) == Kind.WORD)
    return sum(any(map(str.isalpha, word)) for word in text.split()) > 1 and bool(_WORD.search(text))


def _looks_numeric(cell: str) -> bool:
    return cell[:1] in _NUMERIC_START and cell[-1].isdigit()


def _is_remark(row: Row, pattern: dict[int, Kind]) -> bool:
    filled = [cell for cell in row.cells if cell]
    worded = kind_of(filled[0]) == Kind.WORD
    if len(filled) == 1 and not filled[0][0].isdigit() and worded and (len(pattern) > 1 or len(filled[0].split()) > 2):
        return True
    if not pattern:
        return False
    if (
        len(filled) == 1
        and len(pattern) > 1
        and (_RULE.fullmatch(filled[0]) or (_WORD.search(filled[0]) and " " in filled[0]))
    ):
        return True
    # Counters and clocks come first, and a remark may carry them too.
    stamps = max((column for column, kind in pattern.items() if kind == Kind.CLOCK), default=min(pattern))
    readings = [column for column in pattern if column > stamps] or list(pattern)
    found = [kind_of(row.cells[column]) for column in readings if column < len(row.cells)]
    first = row.cells[min(pattern)] if min(pattern) < len(row.cells) else ""
    if kind_of(first) in VALUES and any(_READING_FIRST.match(cell) for cell in row.cells[readings[0] :][:1]):
        return False
    if Kind.NUMBER not in found and Kind.CLOCK not in found:
        short = len(row.cells) <= max(pattern)
        beside = [cell for at, cell in enumerate(row.cells) if at > stamps and (short or at not in pattern)]
        event = len(readings) < len(pattern) and any(
            kind_of(cell) == Kind.WORD and _WORD.search(cell) for cell in beside
        )
        return event or is_sentence(row.cells[min(pattern) :] if kind_of(first) in VALUES else row.cells)
    # Numbers in a sentence fall into columns by chance.
    return kind_of(first) == Kind.WORD and is_sentence(row.cells[min(pattern) : max(pattern) + 1])


def _is_names(cells: list[str], last: int) -> bool:
    return 0 < last < len(cells) and all(len(name.split()) == 1 for name, _ in split_headings(cells[: last + 1]))


def _may_close(row: Row, pattern: dict[int, Kind], after_remark: bool) -> bool:
    """Tell whether a row may be part of a closing summary, as `Mean,20.7` or `Serial,1234` may."""
    first = next(filter(None, row.cells))
    if kind_of(first) != Kind.WORD:
        return False
    timed = 0 in pattern and (pattern[0] == Kind.CLOCK or len(pattern) > 1)
    return bool(
        _SUMMARY.fullmatch(first)
        or (timed and first == row.cells[0] and (after_remark or _WORD.search(first) or _RULE.match(first)))
    )


def _refuse_new_header(path: Path, row: Row, names: Row | None) -> None:
    """Refuse a row that is a different header, since the rows under it are another table or in other units."""
    filled = [cell for cell in row.cells if cell]
    if len(filled) < 2 or any(kind_of(cell) in VALUES for cell in filled):
        return
    old, new = (
        [folded(name) for name, _ in split_headings(cells)] for cells in (names.cells if names else [], row.cells)
    )
    same = sum(bool(a) and a == b for a, b in zip(old, new, strict=False))
    if 2 * same >= len(filled) or (same and old[0] == new[0]) or all(UNIT.fullmatch(bare_unit(c)) for c in filled):
        raise _another_table(path, row)


def _another_table(path: Path, header: Row) -> InputError:
    return InputError(
        f"{path}, line {header.line}: a header that differs from the first begins another table. "
        "Keep one table in the file; if this line is a remark, begin it with #."
    )
