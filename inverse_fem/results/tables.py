"""Writes a result's CSV files."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TextIO

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import UNITS
from inverse_fem.results.boiling import ENDS, boiling_curves, cooling_rate, table_of_h
from inverse_fem.results.cooling import CHARACTERISTICS
from inverse_fem.results.gridded import coordinate_header
from inverse_fem.results.result import Result
from inverse_fem.results.spans import span_averages

_CHUNK = 20_000
KEY_FILE = "which_band.txt"
_KEY = """\
Every band holds 95 %. Quote the overall band.

From the fit: noise, misfit, detail that the sensors cannot resolve, the inputs given with a std,
              and any others that the readings show to be off.
Overall:      all that, with a typical tolerance for every other input, and the error of mesh and step.

columns                        band           in
_overall_low, _overall_high    overall        any file
_fit_low, _fit_high            from the fit   NAME.bands.csv, NAME.along_*.csv
_low, _high                    overall        NAME.overall.csv
_low, _high                    from the fit   every other file, such as NAME.csv, summary.json and result.nc

NAME is an estimate's name, such as outer.h. A classical method has no overall band, and its own holds the noise alone.
"""


def file_stem(name: str) -> str:
    """Escape a user's name for a file name, so that it cannot leave the folder and stays distinct from others."""
    return re.sub(r"[^\w. +-]|^\.", lambda match: f"%{ord(match[0]):02X}", name)


def as_text(cell: str) -> str:
    """Put an apostrophe before a cell that a spreadsheet would otherwise run as a formula."""
    return re.sub(r"^(?=[=+\-@\t\r])", "'", cell)


def write_columns(stream: TextIO, columns: Mapping[str, Array]) -> None:
    csv.writer(stream, lineterminator="\n").writerow(map(as_text, columns))
    rows = np.column_stack([np.ravel(values) for values in columns.values()])
    line = ",".join(["%.9g"] * len(columns)) + "\n"
    for start in range(0, len(rows), _CHUNK):
        chunk = rows[start : start + _CHUNK]
        stream.write(((line * len(chunk)) % tuple(chunk.ravel().tolist())).replace("nan", ""))


def write_csv(path: Path, columns: Mapping[str, Array]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_columns(stream, columns)


def write_tables(result: Result, folder: Path) -> None:
    clock = {"time [s]": result.times} if result.summary["model"]["transient"] else {}
    if result.temperatures:
        write_csv(
            folder / "temperatures.csv",
            clock | {f"{name} [degC]": values for name, values in result.temperatures.items()},
        )
    if bands := {f"{name}_{end} [degC]": v for name, ends in result.predicted.items() for end, v in ends.items()}:
        write_csv(folder / "predictions.csv", clock | bands)
    series = {
        key.removeprefix("series "): values for key, values in result._details.items() if key.startswith("series ")
    }
    if clock and series:
        write_csv(folder / "surfaces.csv", clock | series)
    for name, estimate in result.estimates.items():
        value, *ends = estimate._with_bands()
        headers = [f"{name}{end} [{estimate.unit}]" for end in ("", "_low", "_high")]
        files = {"": dict(zip(headers, [value, *ends[:2]], strict=True)) | estimate._derived}
        files |= {".overall": dict(zip(headers, [value, *ends[2:]], strict=True))} if ends[2:] else {}
        for kind, columns in (files | {".bands": estimate._columns()}).items():
            write_csv(folder / f"{file_stem(name)}{kind}.csv", estimate._table(columns))
        for axis, means in span_averages(estimate).items():
            columns = dict(zip(estimate._columns(), means.values, strict=True))
            write_csv(folder / f"{file_stem(name)}.along_{axis}.csv", {coordinate_header(axis): means.knots} | columns)
    if result.estimates:
        (folder / KEY_FILE).write_text(_KEY, encoding="utf-8")
    if sensors := result.summary.get("cooling_curves"):
        with (folder / "cooling_curves.csv").open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(["sensor", *(f"{key} [{unit}]" for key, (_, unit) in CHARACTERISTICS.items())])
            for name, found in sensors.items():
                writer.writerow([as_text(name), *("" if v is None else f"{v:.5g}" for v in found.values())])
    for name, curve in boiling_curves(result).items():
        columns = clock | {"wall_temperature [degC]": curve.wall}
        for key, arrays in curve.series.items():
            unit, suffixes = UNITS["h" if key == "h" else "flux"], ("", *(f"_{end}" for end in ENDS))
            columns |= {f"{key}{suffix} [{unit}]": v for suffix, v in zip(suffixes, arrays, strict=False)}
        write_csv(
            folder / f"{file_stem(name)}.boiling.csv",
            columns | {"cooling_rate [K/s]": cooling_rate(curve.times, curve.wall)},
        )
        if table := table_of_h(result.estimates[name], curve):
            write_csv(folder / f"{file_stem(name)}.table.csv", table)
