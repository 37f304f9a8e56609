"""Finds the errors and coverages in a section's tables that are worse than those on the published page."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

ERROR_GROWTH = Decimal("1.2")
"""An error may grow by this factor, plus one unit of its last printed digit, which is what rounding can add."""
COVERAGE_LOSS = 3
"""A coverage may fall by this many percentage points: a little more than one draw in 40."""

_NUMBER = r"\d+(?:\.\d+)?"
_MEASURED = re.compile(r"±|%$")
"""Marks a cell that changes from run to run, and so cannot name its row."""
_COVERAGE = re.compile(r"\| .*(coverage|hold|within the)")
_ERRORS = {
    r"\| .*(error|miss|largest|at the peak)": rf"({_NUMBER})(?: %| K|$)",
    r"^fin \| (`\w+`|default)$": rf"({_NUMBER}) %",
    r"^noise, K \| ours$": rf"({_NUMBER}) %",
    r"^figure \| ours$": rf"median ({_NUMBER})",
}
"""Maps a pattern for "a table's first heading | a column's heading" to the pattern of the errors in that column."""


class Cell(NamedTuple):
    """The text of a table's cell, and the errors or the coverage in it. A sign is dropped."""

    text: str
    figures: list[Decimal]
    is_coverage: bool

    def is_worse_than(self, published: "Cell") -> bool:
        if len(self.figures) != len(published.figures):  # as when a figure has become nan
            return True
        pairs = zip(self.figures, published.figures, strict=True)
        if self.is_coverage:
            return any(new < old - COVERAGE_LOSS for new, old in pairs)
        return any(new > ERROR_GROWTH * old + Decimal(10) ** int(old.as_tuple().exponent) for new, old in pairs)


def guarded_cells(section: str) -> dict[str, Cell]:
    """Returns the cells that hold errors or coverage, by a name made of their row's labels and their heading."""
    found = {}
    for table in re.findall(r"(?m)(?:^\|.*\n?)+", section):
        headings, _, *rows = ([text.strip() for text in line.split("|")[1:-1]] for line in table.splitlines())
        for row in rows:
            cells = [_cell(f"{headings[0]} | {heading}", text) for heading, text in zip(headings, row, strict=True)]
            first = next((place for place, cell in enumerate(cells) if cell), 0)
            labels = ", ".join(text for text in row[:first] if not _MEASURED.search(text))
            for place, cell in enumerate(cells):
                if cell and cell.figures:
                    found[f"{labels}: {headings[place]} (column {place + 1})"] = cell
    return found


def worsened(published: str, measured: str) -> Iterator[str]:
    """Yields a line for each published figure that is now worse beyond its margin, or is no longer there."""
    new = guarded_cells(measured)
    for name, old in guarded_cells(published).items():
        if name not in new or new[name].is_worse_than(old):
            yield f"{name} was {old.text}, and is {new[name].text if name in new else 'missing'}"


def _cell(column: str, text: str) -> Cell | None:
    if _COVERAGE.search(column):
        counted = [100 * Decimal(held) / Decimal(draws) for held, draws in re.findall(r"(\d+) of (\d+)", text)]
        return Cell(text, counted or list(map(Decimal, re.findall(rf"({_NUMBER}) %", text))), True)
    pattern = next((own for heading, own in _ERRORS.items() if re.search(heading, column)), None)
    return Cell(text, list(map(Decimal, re.findall(pattern, text))), False) if pattern else None
