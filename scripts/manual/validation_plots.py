"""Plots the errors and the coverage in the tables of docs/validation.md, so that the plots follow the page."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from inverse_fem.results.charts.marks import GREY, colours
from inverse_fem.results.stills.style import styled
from scripts.manual.pictures import save

_TABLE = re.compile(r"^(?:\|.*\n)+", re.MULTILINE)
_PER_CENT = re.compile(r"(\d+(?:\.\d+)?) %")
_MARKERS = "osD^v<>"

type Series = dict[str, list[float]]


def read_table(text: str) -> tuple[list[str], Series, Series]:
    """Returns a label for each row, and the columns of errors and of coverage, in per cent, by their headings."""
    head, _, *rows = ([cell.strip(" `") for cell in line.strip("| ").split("|")] for line in text.splitlines())
    if any(len(row) != len(head) for row in rows):
        return [], {}, {}
    columns = [(name.replace("`", ""), cells) for name, *cells in zip(head, *rows, strict=True)]
    numeric = [all(map(_PER_CENT.fullmatch, cells)) for _, cells in columns]
    errors, coverage, method = dict[str, list[float]](), dict[str, list[float]](), ""
    for name, cells in (column for column, kept in zip(columns, numeric, strict=True) if kept):
        values = [float(cell.removesuffix(" %")) for cell in cells]
        # A heading such as "smooth: error" names the method for the plain ones that follow it.
        method = name.partition(": ")[0] if name.endswith(": error") else method
        if "coverage" in name or "within" in name:
            coverage[f"{method}: {name}" if method and name == "coverage" else name] = values
        elif "error" in name or (errors and name.isidentifier()):
            errors[name.removeprefix("error: ")] = values
    named = columns[: max(numeric.index(True), 1)] if any(numeric) else []
    labels = [", ".join(_label(name, cells[row]) for name, cells in named) for row in range(len(rows))]
    return labels, errors, coverage


def _label(heading: str, cell: str) -> str:
    name, _, unit = heading.partition(", ")
    return f"{name} {cell} {unit}".strip() if re.fullmatch(r"[\d.]+( K)?", cell) else cell


def with_plots(page: str, folder: Path) -> str:
    """Returns the page with a plot above each table that has errors or coverage, and saves the plots in a folder."""

    def illustrated(table: re.Match) -> str:
        labels, errors, coverage = read_table(table[0])
        if not (errors or coverage) or len(labels) < 2:
            return table[0]
        name = f"validation_{table.start()}.png"
        with styled():
            save(_figure(labels, errors, coverage), folder / name)
        return f"![A plot of the table below]({folder.name}/{name})\n\n{table[0]}"

    return _TABLE.sub(illustrated, page)


def _figure(labels: list[str], errors: Series, coverage: Series) -> Figure:
    panels = {name: series for name, series in (("error [%]", errors), ("coverage [%]", coverage)) if series}
    figure = Figure((8.5, 1.3 + 0.25 * len(labels)), layout="constrained")
    rows = -np.arange(len(labels))
    for axes, (label, series) in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels.items(), strict=True
    ):
        for (name, values), colour, marker in zip(series.items(), colours(len(series)), _MARKERS, strict=False):
            axes.plot(values, rows, marker, color=colour, label=name, alpha=0.85, clip_on=False)
        least, most = (pick(value for values in series.values() for value in values) for pick in (min, max))
        if series is coverage:
            axes.axvline(95, color=GREY, linestyle="--", label="95 %")
            axes.set_xlim(max(min(least - 5, 80), 0), 100)
        elif most > 20 * least > 0:
            axes.set_xscale("log")
            axes.xaxis.set(
                major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter=NullFormatter()
            )
        else:
            axes.set_xlim(left=0)
        axes.set(xlabel=label, yticks=rows, yticklabels=labels, ylim=(0.4 - len(labels), 0.6))
        axes.grid(alpha=0.25)
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure
