"""Reads a table of named columns from any supported file."""

import re
import unicodedata
from collections import Counter
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.base import errors_at
from inverse_fem.case.in_memory import InMemory
from inverse_fem.case.units import UNITS, convert, measures
from inverse_fem.case.values import TableFormat
from inverse_fem.data.reading import reading, require_file
from inverse_fem.data.tables.cells import OVERLOAD, Kind, decimal_marks, kind_of, to_numbers
from inverse_fem.data.tables.decoding import read_text
from inverse_fem.data.tables.delimited import NAMES, find_delimiter, split_rows, typical_width
from inverse_fem.data.tables.doubts import doubtful_unit
from inverse_fem.data.tables.headings import TEMPERATURE_UNIT, UNIT, bare_unit, coordinate_of, folded, split_headings
from inverse_fem.data.tables.in_memory import sheet_of
from inverse_fem.data.tables.layout import Sheet, arrange
from inverse_fem.data.tables.lvm import delimiter_of, is_lvm, read_lvm
from inverse_fem.data.tables.matrices import read_matrices
from inverse_fem.data.tables.sizes import require_rows, require_short_text, require_size
from inverse_fem.data.tables.tdms import read_tdms
from inverse_fem.data.tables.workbook import read_workbook
from inverse_fem.errors import InputError, suggest

TEXT_KEYS = ("encoding", "delimiter", "decimal")
"""The keys of a table's format that say how its text is split and read."""
_ARRAY_SIGNATURES = (b"MATLAB 5", b"MATLAB 7", b"\x89HDF", b"\x93NUMPY")


class DataTable:
    """A table whose columns are parsed when they are asked for, so that unused ones may hold anything."""

    def __init__(self, path: Path, sheet: Sheet, decimal: str | None = None) -> None:
        parts = split_headings(sheet.headings)
        self.path = path
        self.names = tuple(name for name, _ in parts)
        self.units = tuple(own or below for (_, own), below in zip(parts, sheet.units, strict=True))
        self.notes = sheet.notes
        self.times = sheet.times
        self.guessed_encoding = sheet.guessed_encoding
        self._sheet = sheet
        self._decimal = decimal or sheet.decimal
        self._parsed: dict[int, tuple[Array, str]] = {}

    def __len__(self) -> int:
        return len(self._sheet.lines)

    @property
    def warnings(self) -> list[str]:
        """What the user should know about the file. Whoever reads a table must pass these on."""
        found = list(self._sheet.warnings)
        if self._decimal and self._usual_mark not in (None, self._decimal) and decimal_marks(self._marked_cells):
            found.append(
                f'`decimal` is "{self._decimal}", but its numbers have "{self._usual_mark}". One such as '
                f"1{self._usual_mark}234 is read as 1234. Remove the key, or correct it."
            )
        return [f"{self.path.name}: {text}" for text in found]

    def line(self, row: int) -> int:
        return int(self._sheet.lines[row])

    def label(self, index: int) -> str:
        return f"column {index + 1}" + (f" ('{self.names[index]:.60}')" if self.names[index] else "")

    def place(self, index: int, row: int) -> str:
        return f"{self.path}, line {self.line(row)}, {self.label(index)}"

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def find(self, column: str | int, key: str = "") -> int:
        """Return the index of a column given by name, or by number from 1. `key` names the case's key in errors."""
        where = f"{key}: {self.path}" if key else str(self.path)
        if isinstance(column, int):
            if not 1 <= column <= len(self.names):
                named = f" For the column named {column}, write it in quotes." if self.has(str(column)) else ""
                raise InputError(f"{where} has no column {column}. Give a number from 1 to {len(self.names)}.{named}")
            return column - 1
        matches = self._matches(column)
        if len(matches) == 1:
            return matches[0]
        if matches:
            numbers = " and ".join(str(index + 1) for index in matches)
            raise InputError(f"{where}: columns {numbers} are all named '{column}'. Give the column's number instead.")
        if not any(self.names):
            raise InputError(f"{where} has no header, so no column '{column}'. Give `column` as a number from 1.")
        hint = suggest(column, filter(None, self.names))
        if self.guessed_encoding and not column.isascii():
            hint += f" The file was read as {self.guessed_encoding}; if its names look wrong, set `encoding`."
        raise InputError(f"{where} has no column '{column}'. {hint}")

    def numbers(self, index: int) -> Array:
        """Return a column's numbers in the file's own unit, with NaN for missing readings."""
        return self._parse(index)[0].copy()

    def unit(self, index: int) -> str:
        """Return a column's unit, whether it is in the header, in each cell or in the next column."""
        return self._parse(index)[1] or self.units[index] or self._unit_beside(index)

    def values(self, index: int, kind: str) -> Array:
        """Return a column converted to the product's unit for `kind`."""
        numbers, unit = self.numbers(index), self.unit(index)
        with errors_at(f"{self.path}, {self.label(index)}"):
            self._require_certain(index, unit, kind)
            return convert(numbers, unit, kind)

    def text(self, index: int) -> list[str]:
        return [str(cell) for cell in self._cells(index).tolist()]

    def kind(self, index: int) -> Kind:
        """Return what most of a column's first cells hold, apart from those that are missing."""
        kinds = (kind_of(str(cell)) for cell in self._sheet.columns[index] if cell != "")
        seen = Counter(islice((kind for kind in kinds if kind != Kind.MISSING), 20))
        return max(seen, key=lambda kind: (seen[kind], kind != Kind.WORD), default=Kind.MISSING)

    def coordinates(self) -> dict[str, int]:
        """Return the index of each column that holds one of the coordinates x, y, z, r, phi, t and T."""
        found: dict[str, int] = {}
        for index, (name, unit) in enumerate(zip(self.names, self.units, strict=True)):
            if (coordinate := coordinate_of(name, unit)) and found.setdefault(coordinate, index) != index:
                first = self.label(found[coordinate])
                raise InputError(f"{self.path}: {first} and {self.label(index)} both give {coordinate}. Keep one.")
        return found

    def _unit_beside(self, index: int) -> str:
        """Return the unit in the next column, where some loggers write it on every row."""
        if index + 1 == len(self.names) or self._sheet.columns[index + 1].dtype.kind == "f":
            return ""
        cells, headed = self._sheet.columns[index + 1], re.search(r"(?i)unit|einheit|^$", self.names[index + 1])
        first = next((str(cell) for cell in cells[:100] if cell != ""), "")
        if not UNIT.fullmatch(first) or not (headed or (len(first) > 1 and TEMPERATURE_UNIT.fullmatch(first))):
            return ""
        if (other := np.flatnonzero((cells != first) & (cells != "") & ~np.isnan(self.numbers(index)))).size:
            raise InputError(f"{self.place(index + 1, other[0])}: the unit changes here. Keep the rows of one unit.")
        return bare_unit(first)

    def _require_certain(self, index: int, unit: str, kind: str) -> None:
        """Refuse a column that has two different units, or has none and text that may be one."""
        headings, below = self._sheet.headings, self._sheet.units[index]
        if unit and below and measures(below, kind) and convert(1.0, below, kind) != convert(1.0, unit, kind):
            raise InputError(f"its unit is given both as {unit} and as {below}. Remove the wrong one.")
        if not unit and (doubt := doubtful_unit(headings[index], kind, headings, self._sheet.above)):
            key = {"temperature": " In a log, `unit` settles it too.", "time": " In a log, `time_unit` settles it too."}
            raise InputError(
                f"'{doubt}', in or above its heading, may be its unit. End the heading with the unit in square "
                f"brackets, such as [{UNITS[kind]}].{key.get(kind, '')}"
            )

    def _matches(self, name: str) -> list[int]:
        """Return the columns of exactly this name, or else those that match it apart from case and spacing."""
        for simplify in (partial(unicodedata.normalize, "NFC"), folded):
            for names in (self.names, self._sheet.headings):
                if found := [i for i, other in enumerate(names) if other and simplify(other) == simplify(name)]:
                    return found
        return []

    def _cells(self, index: int) -> Array:
        if fault := self._sheet.faults.get(index):
            raise InputError(f"{self.path}, {self.label(index)}: {fault}")
        return self._sheet.columns[index]

    def _parse(self, index: int) -> tuple[Array, str]:
        cells = self._cells(index)
        if cells.dtype.kind == "f":
            return np.where(np.abs(cells) < OVERLOAD, cells, np.nan), ""
        if index not in self._parsed:
            self._parsed[index] = to_numbers(cells, self._decimal, self._usual_mark, partial(self.place, index))
        return self._parsed[index]

    @cached_property
    def _marked_cells(self) -> list[str]:
        """A sample of the cells that hold a point or a comma, from every column of text."""
        texts = [cells for cells in self._sheet.columns if cells.dtype.kind != "f"]
        samples = (cells[np.strings.find(cells, mark) >= 0][:500].tolist() for mark in ".," for cells in texts)
        return [cell for sample in samples for cell in sample]

    @cached_property
    def _usual_mark(self) -> str | None:
        """The decimal mark that the table as a whole points to."""
        marks = decimal_marks(self._marked_cells)
        commas = any("," in cell and kind_of(cell) == Kind.NUMBER for cell in self._marked_cells)
        # Semicolons are what programs write where the comma is the decimal mark.
        if not marks and commas and self._sheet.delimiter == ";":
            return ","
        return marks.pop() if len(marks) == 1 else None


def read_table(
    path: Path, style: TableFormat | None = None, roster: bool = False, most_rows: int | None = None
) -> DataTable:
    """Read the table in a text, Excel, LabVIEW, MATLAB, NumPy or HDF5 file. The content decides which it is.

    A `roster` is a list of sensors or of runs, so none of its rows is taken for a title or a summary. A log of more
    than `most_rows` is refused, since it would need too many time steps.
    """
    style = style or TableFormat()
    if isinstance(path, InMemory):
        sheet = _warn_of_unused_keys(sheet_of(path), style)
        require_rows(path, len(sheet.lines), most_rows)
        return DataTable(path, sheet, style.decimal)
    require_file(path)
    with reading(path, "a table"):
        require_size(path, path.stat().st_size)
        signature = b""
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as stream:
                signature = stream.read(128)
    if signature.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    binary = b"\0" in signature
    if binary and (signature.startswith(_ARRAY_SIGNATURES) or path.suffix.lower() in (".npz", ".mat")):
        sheet = _warn_of_unused_keys(read_matrices(path, style.sheet), style, "sheet")
    elif signature.startswith(b"PK\x03\x04"):
        sheet = _warn_of_unused_keys(read_workbook(path, style, roster), style, "sheet", "header_row", "decimal")
    elif signature.startswith(b"TDSm"):
        sheet = _warn_of_unused_keys(read_tdms(path, style.sheet), style, "sheet")
    else:
        sheet = _read_text_table(path, style, roster, most_rows)
    require_rows(path, len(sheet.lines), most_rows)
    return DataTable(path, sheet, style.decimal)


def _warn_of_unused_keys(sheet: Sheet, style: TableFormat, *used: str) -> Sheet:
    """Warn of each key of the table's format that is given, and is not among those that this kind of file uses."""
    unused = (key for key in TableFormat.model_fields if key not in used and getattr(style, key) is not None)
    sheet.warnings += [f"`{key}` has no effect on this kind of file. Remove the key." for key in unused]
    return sheet


def _read_text_table(path: Path, style: TableFormat, roster: bool, most_rows: int | None) -> Sheet:
    text = read_text(path, style.encoding)
    if is_lvm(text.content):
        require_short_text(path, text.content, typical_width(text.content, delimiter_of(text.content)), most_rows)
        sheet = _warn_of_unused_keys(read_lvm(path, text.content), style, "encoding", "decimal")
    else:
        delimiter = find_delimiter(path, text.content, style.delimiter, style.decimal)
        require_short_text(path, text.content, typical_width(text.content, delimiter), most_rows)
        sheet = arrange(path, split_rows(path, text.content, delimiter), style.header_row, delimiter, roster)
        _warn_of_unused_keys(sheet, style, *TEXT_KEYS, "header_row").notes.insert(
            0, f"delimiter: {NAMES.get(delimiter, delimiter)}"
        )
    sheet.notes.insert(0, f"encoding: {text.encoding}" + (" (assumed; `encoding` sets it)" if text.guessed else ""))
    sheet.guessed_encoding = text.encoding if text.guessed else ""
    return sheet
