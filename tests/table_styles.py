"""Writes one table in the many styles of loggers and spreadsheets."""

import csv
import io
import math
from dataclasses import dataclass
from datetime import datetime, timedelta

from hypothesis import strategies as st

FROM_CELSIUS = {"°C": lambda t: t, "K": lambda t: t + 273.15, "°F": lambda t: t * 1.8 + 32}
SECONDS = {"s": 1, "ms": 1e-3, "min": 60}
CLOCKS = ("%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%H:%M:%S")
BEFORE_MIDNIGHT = datetime(2024, 12, 31, 23, 59, 50)


@dataclass(frozen=True)
class Style:
    container: str
    delimiter: str
    decimal: str
    encoding: str
    newline: str
    preamble: tuple
    units_in: str
    unit: str
    time: str
    missing: str
    empty_rows: bool
    shouting: bool


STYLES = st.builds(
    Style,
    container=st.sampled_from(["text"] * 9 + ["xlsx"]),
    delimiter=st.sampled_from(",;\t "),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp1250", "cp850"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    preamble=st.sampled_from(
        [(), (("Run 7",),), (("Operator", "Müller"), ("Rate", "10"), ("Date", "2024-12-31")), (("# cooling, 2 m/s",),)]
    ),
    units_in=st.sampled_from(["{} [{}]", "{} ({})", "row", "no header"]),
    unit=st.sampled_from(list(FROM_CELSIUS)),
    time=st.sampled_from([*SECONDS, *CLOCKS]),
    missing=st.sampled_from(["", "NaN", "-9.9E+37", "OVER", "#N/A", "-9999"]),
    empty_rows=st.booleans(),
    shouting=st.booleans(),
)


def write_table(path, style, names, times, readings):
    """Writes the table, and returns the keys that a user must add because the file cannot say them."""

    def number(value):
        return value if style.container == "xlsx" else f"{value:.8f}".replace(".", style.decimal)

    def instant(seconds):
        if style.time in SECONDS:
            return number(seconds / SECONDS[style.time])
        moment = BEFORE_MIDNIGHT + timedelta(seconds=seconds)
        return moment if style.container == "xlsx" else moment.strftime(style.time)

    missing = style.missing or ("NaN" if style.delimiter == " " else "")
    headings = [name.upper() if style.shouting else name for name in ("Time", *names)]
    units = [style.time if style.time in SECONDS else "", *[style.unit] * len(names)]
    rows, keys = [list(row) for row in style.preamble], {}
    if style.units_in == "no header":
        rows, keys = [], {"unit": style.unit, "time_unit": units[0] or None}
    elif style.units_in == "row":
        rows += [headings, [unit or "-" for unit in units]]
    else:
        rows.append([style.units_in.format(n, u) if u else n for n, u in zip(headings, units, strict=True)])
    for seconds, values in zip(times, readings, strict=True):
        cells = [missing if math.isnan(value) else number(FROM_CELSIUS[style.unit](value)) for value in values]
        rows += [[instant(seconds), *cells], *[[]] * style.empty_rows]
    if style.container == "xlsx":
        write_workbook(path, {"Data": rows})
    else:
        text = io.StringIO()
        csv.writer(text, delimiter=style.delimiter, lineterminator=style.newline).writerows(rows)
        path.write_bytes(text.getvalue().encode(style.encoding))
    return keys


def write_workbook(path, sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
