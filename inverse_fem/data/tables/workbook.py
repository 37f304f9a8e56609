"""Reads a sheet of an Excel workbook, with the units in its number formats and the results of its formulas."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from datetime import date, datetime, time, timedelta
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from inverse_fem.case.units import convert, measures
from inverse_fem.case.values import TableFormat
from inverse_fem.data.reading import library_messages, quoted_warnings, reading
from inverse_fem.data.tables.delimited import Row
from inverse_fem.data.tables.layout import Sheet, arrange
from inverse_fem.data.tables.sizes import require_size
from inverse_fem.data.tables.workbook_formats import PER_CENT, SCALED, unit_of_format
from inverse_fem.errors import InputError, suggest

_LONGEST_DURATION = timedelta(days=1000)
_NOT_ABOUT_DATA = re.compile(r"style|extension is not supported|header or footer|Print area|Defined names|DrawingML")


class _Page:
    """One sheet's rows as text. Reading them also notes, by column, what the text cannot carry.

    `results` opens the sheet with its formulas' stored results in place of the formulas.
    """

    def __init__(self, page: Any, results: Callable[[], Any], stale: bool) -> None:
        self.title, self.visible = page.title, page.sheet_state == "visible"
        self._page, self._results, self._stale = page, results, stale
        self._units: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        self._formulas: dict[int, dict[int, Any]] = defaultdict(dict)

    def rows(self) -> Iterator[Row]:
        results, width = self._result_rows(), 0
        for line, cells in enumerate(_cells_of(self._page), 1):
            if formulas := [column for column, cell in enumerate(cells) if cell.data_type == "f"]:
                cells = next(own for number, own in results if number == line)
            texts = [_as_text(cell.value, self._page.parent.epoch) for cell in cells]
            for column in formulas:
                self._formulas[column][line] = "" if cells[column].data_type != "n" else cells[column].value
                if self._formulas[column][line] is None:
                    texts[column] = "0"  # keeps the table's layout, and `annotate` bars the column
            for column, cell in enumerate(cells):
                if type(cell.value) in (int, float) and (unit := unit_of_format(cell.number_format)):
                    self._units[column][unit].append(line)
            if any(texts):
                width = max(width, len(texts))
                yield Row(line, texts + [""] * (width - len(texts)))

    def annotate(self, sheet: Sheet) -> None:
        """Give the columns their formats' units, and bar those whose numbers are not what the sheet would show."""
        for column, written in enumerate(sheet.units):
            units = [unit for unit, lines in self._units[column].items() if np.isin(lines, sheet.lines).any()]
            if PER_CENT in units and "%" not in sheet.headings[column] + written:
                units.remove(PER_CENT)  # the cells hold the fraction itself
            if SCALED in units or PER_CENT in units:
                sheet.faults[column] = "its format shows other numbers than it holds. Give it the format General."
            elif len({unit for unit in (*units, written) if unit}) > 1 and not _are_alike([*units, written]):
                listed = " and ".join(filter(None, (*units, written)))
                sheet.faults[column] = f"its number formats and header give the units {listed}. Keep one."
            elif units:
                sheet.units[column] = units[0]
            formulas = self._formulas[column]
            results = {line: formulas.get(line, "") for line in sheet.lines.tolist()} if formulas else {}
            # Libraries that write workbooks store no result, or 0, and ask the spreadsheet to calculate.
            blank = self._stale and set(results.values()) == {0}
            if line := next((line for line, result in results.items() if result is None or blank), 0):
                sheet.faults[column] = (
                    f"the formula on line {line} has no stored result. Open the workbook in a spreadsheet, and save it."
                )

    def _result_rows(self) -> Iterator[tuple[int, Any]]:
        yield from enumerate(_cells_of(self._results()), 1)


def read_workbook(path: Path, style: TableFormat, roster: bool) -> Sheet:
    import openpyxl

    with reading(path, "an Excel workbook"), library_messages("openpyxl") as said, ExitStack() as held:

        @cache
        def book(results: bool) -> Any:
            stream = held.enter_context(path.open("rb"))
            return held.enter_context(closing(openpyxl.load_workbook(stream, read_only=True, data_only=results)))

        archive = held.enter_context(zipfile.ZipFile(path))
        require_size(path, sum(entry.file_size for entry in archive.infolist()))
        stale = "xl/workbook.xml" in archive.namelist() and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
        pages = {
            own.title: _Page(own, lambda title=own.title: book(True)[title], stale)  # type: ignore[misc]
            for own in book(False).worksheets
        }
        page = _choose(path, pages, style.sheet)
        sheet = arrange(path, page.rows(), style.header_row, roster=roster)
        page.annotate(sheet)
    sheet.notes.insert(0, f"Excel sheet '{page.title}'")
    sheet.warnings += quoted_warnings("openpyxl", [text for text in said if not _NOT_ABOUT_DATA.search(text)])
    return sheet


def _choose(path: Path, pages: dict[str, _Page], name: str | None) -> _Page:
    if name is not None:
        for title in sorted(pages, key=lambda title: title != name):
            if title.strip().casefold() == name.strip().casefold():
                return pages[title]
        raise InputError(f"{path}: there is no sheet '{name}'. {suggest(name, pages)}")
    filled = [title for title, page in pages.items() if page.visible and _has_numbers(page)]
    if len(filled) > 1:
        raise InputError(f"{path}: several sheets hold numbers ({', '.join(filled)}). Set `sheet` to one of them.")
    return pages[filled[0]] if filled else next(iter(pages.values()))


def _has_numbers(page: _Page) -> bool:
    return any(cell.lstrip("-")[:1].isdigit() for row in page.rows() for cell in row.cells)


def _cells_of(page: Any) -> Iterator[Any]:
    page.reset_dimensions()  # some exporters state a wrong size
    return page.iter_rows()


def _are_alike(units: list[str]) -> bool:
    """Tell whether these are all spellings of one unit."""
    given = list(filter(None, units))
    return any(
        all(measures(unit, kind) for unit in given) and len({convert(1.0, unit, kind) for unit in given}) == 1
        for kind in ("temperature", "time", "length", "angle")
    )


def _as_text(value: Any, epoch: datetime) -> str:
    if isinstance(value, float):
        return f"{value:.16e}" if f"{value!r}"[-4:-3] == "." else repr(value)  # never open to a reading as thousands
    if isinstance(value, datetime) and value - epoch < _LONGEST_DURATION:
        # A time that has run past 24 hours, which the calendar puts in the first days of 1900.
        # Excel's own calendar has a 29 February 1900, so the days before it are one out.
        value = value - epoch - timedelta(days=value < datetime(1900, 3, 1))
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    return "" if value is None else str(value).strip()
