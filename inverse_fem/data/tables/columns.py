"""Gathers the rows under a header into columns."""

from collections.abc import Iterator
from itertools import batched
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.tables.cells import TEXT, Kind, kind_of
from inverse_fem.data.tables.delimited import Row
from inverse_fem.data.tables.sizes import require_cells
from inverse_fem.errors import InputError


def to_columns(
    path: Path, rows: Iterator[Row], width: int, delimiter: str, last_value: int, warnings: list[str]
) -> tuple[list[Array], Array]:
    """Return the columns as arrays of text, and each row's line number.

    A row of the wrong length is refused, except in a workbook, for which `delimiter` is empty. `last_value` is the
    index of the last column of numbers or times. A last line that is cut off adds to `warnings`.
    """
    blocks, lines, count = [], [], 0
    previous, last = width, Row(0, [])
    for batch in batched(rows, 4096):
        odd = [row for row in batch if len(row.cells) != width] if delimiter else []
        # Decimal commas lengthen every row.
        split_numbers = delimiter == "," and len(odd) == len(batch) and not any("." in "".join(r.cells) for r in odd)
        for row in odd:
            # Rows between spaces cannot show an empty cell.
            short = delimiter == " " and len(row.cells) < width and not 0 <= last_value < len(row.cells)
            if short or (any(row.cells[width:]) and (split_numbers or not _ends_in_remark(row, width, last_value))):
                raise InputError(
                    f"{path}, line {row.line}: {len(row.cells)} cells, where the table has {width} columns. "
                    "Correct the line, or set `delimiter`, `decimal` or `header_row` if it is split wrongly."
                )
        previous, last = len(batch[-2].cells if len(batch) > 1 else last.cells or [""] * width), batch[-1]
        require_cells(path, count := count + len(batch) * width)
        blocks.append(np.array([padded(row.cells, width) for row in batch], dtype=TEXT))
        lines.append(np.array([row.line for row in batch]))
    if not blocks:
        raise InputError(f"{path}: there are no rows of data under the header. Check the file, or set `header_row`.")
    if 1 < len(last.cells) <= last_value < previous:
        blocks[-1][-1, len(last.cells) - 1] = ""
        warnings.append(f"the last line, {last.line}, is cut off, so its last number counts as missing.")
    return [np.concatenate([block[:, column] for block in blocks]) for column in range(width)], np.concatenate(lines)


def _ends_in_remark(row: Row, width: int, last_value: int) -> bool:
    """Tell whether a word or a gap follows a long row's values. A number there means that a cell was split."""
    following = row.cells[last_value + 1 if last_value >= 0 else width :]
    return kind_of(next(filter(None, following))) != Kind.NUMBER or (not following[0] and not row.cells[width])


def padded(cells: list[str], width: int) -> list[str]:
    return cells if len(cells) == width else (cells + [""] * width)[:width]
