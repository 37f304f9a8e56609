"""Lists a campaign's runs: from case files, from logs, or from a table with a row for each run."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from inverse_fem.case.campaign import Run
from inverse_fem.case.loading import parse_override
from inverse_fem.data.tables.cells import Kind, kind_of
from inverse_fem.data.tables.table import DataTable, read_table
from inverse_fem.errors import InputError

_OWN_COLUMNS = ("name", "case", "log", "title", "group")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")


def list_runs(
    cases: Sequence[Path], logs: Sequence[Path], table: Path | None, warn: Callable[[str], None] = print
) -> list[Run]:
    """Return the runs that the command line names. `warn` is called with each warning about the table of runs."""
    if table and logs:
        raise InputError("give --logs or --runs, not both. The table of runs may have a column 'log'.")
    if (table or logs) and len(cases) > 1:
        raise InputError("--logs and --runs go with one case. For several, give the table of runs a column 'case'.")
    if table:
        listed = read_table(table, roster=True)
        _refuse_totals(listed)
        for text in (*listed.warnings, *_about_missing_numbers(listed)):
            warn(text)
        return _from_table(listed, cases[0] if cases else None)
    if not cases:
        raise InputError("there is nothing to run. Give case files, or one with --logs, or --runs TABLE.")
    return _named([Run("", cases[0], log) for log in logs] or [Run("", case) for case in cases])


def _refuse_totals(table: DataTable) -> None:
    """Refuse a spreadsheet's row of totals, which would otherwise be estimated as one more run."""
    for row, cell in enumerate(table.text(0)):
        if cell.casefold() in ("total", "totals", "sum"):
            raise InputError(f"{table.path}, line {table.line(row)}: '{cell}' is no run. Remove the row.")


def _about_missing_numbers(table: DataTable) -> Iterator[str]:
    """Warn of each cell such as #N/A in a key's column of numbers, since its run keeps the case's own value."""
    for index, key in enumerate(table.names):
        for row, cell in enumerate(table.text(index) if "." in key and table.kind(index) == Kind.NUMBER else ()):
            if cell and kind_of(cell) == Kind.MISSING:
                yield f"{table.place(index, row)}: '{cell}' is no number, so the case's value is used. Correct it."


def _from_table(table: DataTable, case: Path | None) -> list[Run]:
    headings = [name.casefold() if name.casefold() in _OWN_COLUMNS else name for name in table.names]
    used = [i for i, name in enumerate(headings) if name.casefold() not in _REMARKS and any(table.text(i))]
    for index in used:
        if not (headings[index] in _OWN_COLUMNS or "." in headings[index]) or headings.count(headings[index]) > 1:
            raise InputError(
                f"{table.path}: {table.label(index)} is not understood, or comes twice. The columns are name, case, "
                "log, group, note, and dotted keys of the case such as 'flow.velocity [m/s]'."
            )
    columns = {headings[i]: table.text(i) if headings[i] in _OWN_COLUMNS else _settings(table, i) for i in used}
    runs, folder = [], table.path.parent
    for row in range(len(table)):
        cells = {key: column[row] for key, column in columns.items() if column[row] != ""}
        name, own, log, group = (cells.pop(key, "") for key in ("name", "case", "log", "group"))
        if not (file := folder / own if own else case):
            raise InputError(f"{table.path}, line {table.line(row)}: no case. Give one before --runs, or in a column.")
        runs.append(Run(name.removesuffix(".0"), file, folder / log if log else None, cells, group))
    return _named(runs)


def _settings(table: DataTable, index: int) -> list[Any]:
    """Return a column's cells as `--set` would parse them, with the column's unit added to each number."""
    cells = table.text(index)
    if all(kind_of(cell) in (Kind.NUMBER, Kind.MISSING) for cell in cells if cell):
        unit = table.unit(index)
        cells = ["" if math.isnan(number) else f"{number:.15g} {unit}".strip() for number in table.numbers(index)]
    elif table.units[index]:
        raise InputError(f"{table.path}: {table.label(index)} has a unit, but not only numbers. Mend its cells.")
    return [cell and parse_override(f"key={cell}")[1] for cell in cells]


def _named(runs: list[Run]) -> list[Run]:
    """Name the unnamed runs by file, by folder, by both, or by number: the first of these that tells them apart."""
    paths = [(run.log or run.file).absolute() for run in runs]
    choices = [
        [path.stem for path in paths],
        [path.parent.name for path in paths],
        [f"{path.parent.name}-{path.stem}" for path in paths],
        [f"{path.stem}-{number}" for number, path in enumerate(paths, 1)],
    ]
    names = next(names for names in choices if len({name.casefold() for name in names}) == len(runs))
    runs = [replace(run, name=run.name or name) for run, name in zip(runs, names, strict=True)]
    for name, count in Counter(run.name.casefold() for run in runs).items():
        if count > 1:
            raise InputError(f"{count} runs are named '{name}'. Give each its own name.")
    return runs
