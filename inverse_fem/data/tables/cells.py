"""Classifies the text of a cell, and converts a column of cells to numbers."""

import re
from collections.abc import Callable, Iterable
from enum import Enum

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.tables.headings import UNIT, bare_unit
from inverse_fem.errors import InputError

TEXT = np.dtypes.StringDType()
OVERLOAD = 1e30  # instruments write 9.9E+37 for an open circuit

_MISSING = re.compile(
    r"|[-–—*?#.+]+|#(?:n/?[av]|value!|div/0!|num!|ref!|wert!)|[-+]?(?:nan|inf(?:inity)?|1\.#\w+|o\.?l\.?|ovld|ovf"
    r"|(?:over|under)[ _]?(?:load|range|flow)?)|n[/.]?a\.?|null|none|missing|no ?data|err(?:or)?|open(?: ?t/?c)?"
    r"|burn ?out|invalid|fault",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'’ \xa0\u202f\u2009])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s*([^\d\s.,].{0,20})")
_TYPOGRAPHIC = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = re.compile(
    rf"(?:\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}|(?:[a-z]{{3,9}},? )?(?:\d\d?[- ]{_MONTH}[- ]|{_MONTH} \d\d?,? )\d{{2,4}})"
    r"(?:[ T_,]+\d\d?[:.]\d.*)?|(?:19|20)\d{6}[T_ -]\d\d:?\d\d[\d:.,]*(?:Z|[-+][\d:]+)?"
    r"|-?(?:\d+ ?(?:days?,?|d) ?|\d+\.)?\d+:\d\d[\d:.,]*\s*(?:[ap]\.?m\.?)?",
    re.IGNORECASE,
)


class Kind(Enum):
    MISSING = 0
    NUMBER = 1
    CLOCK = 2
    WORD = 3


VALUES = (Kind.NUMBER, Kind.CLOCK)


def kind_of(cell: str) -> Kind:
    """Tell whether a cell holds a number, a clock time or date, a code for no reading, or a word."""
    if len(cell) > 100:
        return Kind.WORD
    number = _without_unit(cell)[0]
    if _PLAIN.fullmatch(number) or _GROUPED.fullmatch(number):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    return Kind.CLOCK if _CLOCK.fullmatch(cell) else Kind.WORD


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that the cells prove: 0,5 and 1.234,5 prove a comma, while 1,234 proves nothing."""
    marks = set()
    for cell in cells:
        number = _without_unit(cell)[0]
        if _EITHER.fullmatch(number):
            continue
        if _PLAIN.fullmatch(number):
            marks |= set(number) & {".", ","}
        elif grouped := _GROUPED.fullmatch(number):
            marks |= set(grouped[2] or {".": ",", ",": "."}.get(grouped[1], ""))
    return marks


def to_numbers(cells: Array, decimal: str | None, usual: str | None, place: Callable[[int], str]) -> tuple[Array, str]:
    """Return a column's numbers, with NaN where one is missing, and the unit written in its cells, if any.

    `decimal` is the mark that the user or the file declares, and `usual` the one that the rest of the table suggests.
    `place` describes a row for an error message.
    """
    mark = decimal or usual
    try:
        if np.any(np.strings.find(cells, "_") >= 0) or (mark == "," and np.any(np.strings.find(cells, ".") >= 0)):
            raise ValueError
        plain = np.strings.replace(cells, ",", ".") if mark == "," else cells
        numbers, unit = _gaps_as_nan(plain).astype(float), ""
    except ValueError:
        numbers, unit = _cell_by_cell(cells.tolist(), decimal, usual, place)
    numbers[~(np.abs(numbers) < OVERLOAD)] = np.nan
    return numbers, unit


def _gaps_as_nan(cells: Array) -> Array:
    """Replace the codes for no reading by "nan", so that NumPy can still convert the whole column at once."""
    suspects = np.flatnonzero(~np.strings.isdigit(np.strings.lstrip(cells, "+-.").astype("U1")))
    cells = cells.copy()
    cells[[row for row in suspects if _MISSING.fullmatch(cells[row])]] = "nan"
    return cells


def _cell_by_cell(
    cells: list[str], decimal: str | None, usual: str | None, place: Callable[[int], str]
) -> tuple[Array, str]:
    """Convert a column that NumPy cannot: one with units, grouped thousands or mixed marks in its cells."""
    marks = decimal_marks(cells)
    mark = usual if not marks else next(iter(marks)) if len(marks) == 1 else None
    grouping = any((match := _GROUPED.fullmatch(cell)) and match[2] for cell in cells)
    numbers, units = np.full(len(cells), np.nan), set()
    for row, cell in enumerate(cells):
        number, unit = _without_unit(cell)
        if _EITHER.fullmatch(number):
            written = number[-4]
            if written == (decimal or mark or ("" if marks else ".")):
                number = number.replace(",", ".")
            elif decimal or (mark and grouping):
                number = number.replace(written, "")
            else:
                raise InputError(
                    f"{place(row)}: '{cell}' can be {number.replace(',', '.')} or {number.replace(written, '')}. "
                    'Set decimal = "," or decimal = "." to say which is the decimal mark.'
                )
        elif _PLAIN.fullmatch(number):
            number = number.replace(",", ".").lower().replace("d", "e")
        elif grouped := _GROUPED.fullmatch(number):
            number = number.replace(grouped[1], "").replace(",", ".")
        elif _MISSING.fullmatch(cell):
            continue
        else:
            raise InputError(f"{place(row)}: '{cell:.40}' is not a number. Correct it, or leave the cell empty.")
        numbers[row] = float(number)
        units.add(unit)
        if len(units - {""}) > 1:
            raise InputError(f"{place(row)}: '{cell}' has another unit than the cells above. Use one unit per column.")
    if len(units) > 1:
        row = next(row for row, cell in enumerate(cells) if _without_unit(cell)[1])
        raise InputError(f"{place(row)}: '{cells[row]}' has a unit and other cells have none. Put it in the header.")
    return numbers, next(iter(units), "")


def _without_unit(cell: str) -> tuple[str, str]:
    cell = (cell if cell.isascii() else cell.translate(_TYPOGRAPHIC)).removeprefix("'")
    if cell[:2] in ("+ ", "- "):  # loggers that align their signs
        cell = cell[0] + cell[1:].lstrip()
    if len(cell) < 60 and (match := _WITH_UNIT.fullmatch(cell)) and UNIT.fullmatch(match[2]):
        return match[1], bare_unit(match[2])
    return cell, ""
