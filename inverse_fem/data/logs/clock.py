"""Converts clock times, dates and durations to seconds."""

import re
from collections.abc import Callable
from datetime import date

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError

DAY = 86400.0

_TIME = re.compile(
    r"(?:^|(?<=[\sT_,]))(\d{1,7}):(\d\d?)(?::(\d\d?))?(?:([.,:])(\d+))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})")
_BASIC_ISO = re.compile(r"^(\d{4})(\d\d)(\d\d)[T_ -](\d\d):?(\d\d)(?::?(\d\d)(\d*))?")
_FOUR_FIELDS = re.compile(r"(?<![\d:])\d+:\d\d:\d\d:\d\d?$")
_DAYS_AND_HOURS = re.compile(r"^(\d{1,4})(?: ?days?,? ?| ?d ?|\.)(\d\d?)(?=:\d\d:\d\d)", re.IGNORECASE)
_FROM_30_DECEMBER = re.compile(r"1899-12-30|(?:30[./]12|12/30)[./]1899")  # these count in true dates
_IN_1900 = re.compile(
    r"^(1899-12-31|1900-01-\d\d|(?:31[./]12|12/31)[./]1899|(?:\d\d?[./]0?1|0?1/\d\d?)[./]1900)"
    r"(?:[ T]+(\d\d?:\d\d:[\d.,]+))?$"
)


def elapsed(cells: list[str], order: str | None, last_field: float | None, place: Callable[[int], str]) -> Array:
    """Return the seconds from the first cell to each cell.

    `order` is that of day, month and year. `last_field` is the unit, in seconds, of the last number in an ambiguous
    time such as 12:30 or 0:01:02:03. `place` describes a row for an error message.
    """
    days, whole, fractions = [], np.zeros(len(cells)), np.zeros(len(cells))
    cells, period = _as_durations(cells, last_field, place), DAY
    signs = np.array([-1.0 if cell[:1] == "-" else 1.0 for cell in cells])
    for row, cell in enumerate(cell.removeprefix("-") for cell in cells):
        match = _TIME.search(cell)
        days.append(cell[: match.start()].rstrip(" T_,") if match else cell)
        if not cell or bool(days[row]) != bool(days[0]):
            raise InputError(f"{place(row)}: '{cell:.40}' is not a time like those in the other rows. Correct it.")
        if match:
            whole[row], fractions[row], period = _time_of_day(match, bool(days[row]), last_field, place, row)
    whole, fractions = whole * signs, fractions * signs
    if days[0]:
        whole += _day_numbers(days, whole + fractions, order, place) * DAY
    elif whole.max() <= period:
        # Without dates, a clock that falls back by more than half its round has passed midnight, or the full hour.
        steps = np.diff(whole)
        way = -1 if np.sum(steps < 0) > max(np.sum(steps > 0), 1) else 1
        whole[1:] += way * period * np.cumsum(way * steps < -period / 2)
    return (whole - whole[0]) + (fractions - fractions[0])


def _as_durations(cells: list[str], last_field: float | None, place: Callable[[int], str]) -> list[str]:
    """Rewrite each way of counting whole days as hours, and settle what the fourth field of a time counts."""
    if _BASIC_ISO.match(cells[0]):
        cells = [_BASIC_ISO.sub(_with_separators, cell) for cell in cells]
    if all(map(_FOUR_FIELDS.search, cells)):
        undated = all(map(_FOUR_FIELDS.fullmatch, cells))
        if last_field is None and (undated or any(int(cell.rpartition(":")[2]) for cell in cells)):
            raise InputError(
                f"{place(len(cells) - 1)}: '{cells[-1]:.40}' may end in seconds, hundredths or milliseconds. "
                'Set time_unit to "s", "cs" or "ms".'
            )
        if undated and last_field == 1:
            cells = [cell.replace(":", "d", 1) for cell in cells]
        elif last_field == 0.01:
            cells = [".".join(cell.rsplit(":", 1)) for cell in cells]
    # A spreadsheet shows times past 24 hours in January 1900, and the first day as its day 0 or with no date.
    if _IN_1900.match(cells[-1]) and not _FROM_30_DECEMBER.match(cells[0]):
        cells = [_IN_1900.sub(_as_days, cell) for cell in cells]
    return [_DAYS_AND_HOURS.sub(_as_hours, cell) for cell in cells]


def _with_separators(match: re.Match[str]) -> str:
    year, month, day, hour, minute, second, fraction = match.groups()
    return f"{year}-{month}-{day} {hour}:{minute}:{second or '00'}" + f".{fraction}" * bool(fraction)


def _as_days(match: re.Match[str]) -> str:
    first, second, third = map(int, re.findall(r"\d+", match[1]))
    day = 0 if 1899 in (first, third) else third if first == 1900 else first * second  # the month is 1
    return f"{day}d{match[2] or '0:00:00'}"


def _as_hours(match: re.Match[str]) -> str:
    return f"{24 * int(match[1]) + int(match[2])}"


def _time_of_day(
    match: re.Match[str], dated: bool, last_field: float | None, place: Callable[[int], str], row: int
) -> tuple[float, float, float]:
    """Return a time's whole seconds, their fraction, and the period after which this kind of clock wraps round."""
    first, second, third, mark, digits, half, sign, zone_hours, zone_minutes = match.groups()
    hours, minutes, seconds, period = int(first), int(second), int(third or 0), DAY
    if third is None and not dated and not half:
        if not digits and last_field is None:
            raise InputError(
                f"{place(row)}: '{match[0]}' can be hours and minutes, or minutes and seconds. "
                'Set time_unit = "min" for the first, or time_unit = "s" for the second.'
            )
        if digits or (last_field or 60) < 60:
            hours, minutes, seconds, period = 0, hours, minutes, 3600.0
    if int(second) > 59 or seconds > 60 or (half and hours > 12):
        raise InputError(f"{place(row)}: '{match[0]}' is not a time of day. Correct it.")
    if half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    if sign:
        minutes -= int(sign + "1") * (60 * int(zone_hours) + int(zone_minutes or 0))
    # After a colon the digits count milliseconds.
    fraction = int(digits) / 1000 if mark == ":" and len(digits) <= 3 else float(f"0.{digits or 0}")
    return 3600.0 * hours + 60 * minutes + seconds, fraction, period


def _day_numbers(days: list[str], seconds: Array, order: str | None, place: Callable[[int], str]) -> Array:
    """Return each row's day, counted from the first row's. Dates that can be read in two ways are refused."""
    readings, first_bad = [], 0
    for candidate in (
        [order] if order else ["dmy"] if re.fullmatch(r"\d\d?\.\d+\.\d+", days[0]) else ["dmy", "mdy", "ymd"]
    ):
        numbers = {day: _ordinal(day, candidate) for day in dict.fromkeys(days)}
        if bad := [day for day, number in numbers.items() if not number]:
            first_bad = max(first_bad, days.index(bad[0]))
        else:
            readings.append(np.array([numbers[day] - numbers[days[0]] for day in days]))
    if not readings:
        raise InputError(f"{place(first_bad)}: '{days[first_bad]:.40}' is not a date. Correct it, or set `date_order`.")
    # A reading in which time runs to and fro, or leaps a year between rows, loses to one in which it does not.
    steps = [np.diff(reading * DAY + seconds) for reading in readings]
    faults = [(bool(np.any(step < 0) and np.any(step > 0)), bool(np.any(abs(step) > 300 * DAY))) for step in steps]
    best, *alternatives = [reading for reading, fault in zip(readings, faults, strict=True) if fault == min(faults)]
    for alternative in alternatives:
        if (differing := np.flatnonzero(alternative != best)).size:
            row = int(differing[0])
            raise InputError(
                f"{place(row)}: in '{days[row]}', day and month can be either way round. "
                'Set date_order = "dmy", "mdy" or "ymd".'
            )
    return best


def _ordinal(text: str, order: str) -> int:
    """Return the date's proleptic Gregorian ordinal, or 0 if the text is no date in that order."""
    try:
        if match := _DATE.fullmatch(text):
            parts = dict(zip("ymd" if len(match[1]) > 2 else order, map(int, match.group(1, 3, 4)), strict=True))
            return date(parts["y"] + (2000 if parts["y"] < 100 else 0), parts["m"], parts["d"]).toordinal()
        if not re.search(r"[A-Za-z]{3}", text) or ":" in text:
            return 0
        from dateutil.parser import parse

        return parse(text, dayfirst=True).toordinal()
    except (ValueError, OverflowError):
        return 0
