"""Refuses a table that is over a limit before its cells are parsed."""

import re
from pathlib import Path

from inverse_fem import limits
from inverse_fem.errors import InputError

_LINE_OF_DATA = re.compile(r'\n[ \t"]*[-+.\d]')


def require_size(path: Path, size: int) -> None:
    if size > limits.TABLE_BYTES:
        raise InputError(
            f"{path}: {size / 2**20:.0f} MiB is above the limit of {limits.TABLE_BYTES / 2**20:.0f} MiB for a table. "
            "Export a shorter span or fewer channels."
        )


def require_cells(path: Path, count: int) -> None:
    if count > limits.TABLE_CELLS:
        raise InputError(
            f"{path}: more than the limit of {limits.TABLE_CELLS:,} cells. Export a shorter span or fewer channels."
        )


def require_rows(path: Path, count: int, most: int | None) -> None:
    """Refuse a log of more than `most` rows, which is the number that reaches the limit on time steps."""
    if most is not None and count > most:
        raise InputError(
            f"{path}: {count:,} rows need more than the limit of {limits.TIME_STEPS:,} time steps. "
            "Thin them with measurements.every, or keep a part with `start` and `stop`."
        )


def require_short_text(path: Path, text: str, width: int, most_rows: int | None) -> None:
    """Judge a delimited text by its lines that begin with a number, each of which has about `width` cells."""
    rows = sum(len(_LINE_OF_DATA.findall(text, at, at + 2**24)) for at in range(0, len(text), 2**24))
    require_rows(path, rows, most_rows)
    require_cells(path, rows * width)
