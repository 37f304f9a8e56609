"""Recognises dates and clock times that are written as one number, such as 202504020030 or 101500."""

import re
from collections.abc import Callable

import numpy as np

from inverse_fem.arrays import Array

_DAY = r"((?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))"
_TIME = r"((?:[01]\d|2[0-4])?)((?:[0-5]\d)?)((?:[0-5]\d)?)(\d{0,6})(?:[.,](\d*))?"
_STAMP = re.compile(rf"(19[7-9]\d|20\d\d){_DAY}{_TIME}")
_SHORT_STAMP = re.compile(rf"(\d\d){_DAY}{_TIME}")
_LEAST_EVIDENT = 1e11
"""From twelve digits on, a number that spells a date is one, whatever unit the case gives it."""


def as_clock_text(numbers: Array, written: Callable[[], list[str]], stated_unit: str | None) -> list[str] | None:
    """Return the times with their separators put in, or None if the numbers are an ordinary count.

    `written` gives the cells as text, which holds more digits than a float does.
    """
    if numbers.min() >= 1e7 and (numbers.min() >= _LEAST_EVIDENT or not stated_unit):
        # A year of two digits is taken only in YYMMDDHHMMSS, and not where ms since 1970 could be meant.
        for pattern in [_STAMP, *[_SHORT_STAMP] * bool(numbers.min() >= _LEAST_EVIDENT and numbers.max() < 4e11)]:
            matches = map(pattern.fullmatch, written()[: len(numbers)])
            if all(stamps := [_stamp(match) if match else "" for match in matches]):
                return stamps
    return _times_of_day(numbers)


def _stamp(match: re.Match[str]) -> str:
    year, day, hour, minute, second, digits, decimals = match.groups("")
    if ((digits or decimals.strip("0")) and not second) or (minute and not hour):
        return ""
    return f"{year:0>4}-{day[:2]}-{day[2:]} {hour or 0}:{minute or '00'}:{second or '00'}.{digits}{decimals}0"


def _times_of_day(numbers: Array) -> list[str] | None:
    """Recognise HHMMSS, HHMM or MMSS by its steps, which are even only if the last two digits count to 60."""
    hours, minutes, seconds = numbers // 10_000, numbers // 100 % 100, numbers % 100
    if len(numbers) < 4 or numbers.min() < 0 or hours.max() > 23 or max(minutes.max(), seconds.max()) >= 60:
        return None
    counted, clocked = np.diff(numbers), np.diff(3600 * hours + 60 * minutes + seconds)
    carries, usual = (counted != clocked) & (counted > 0), np.median(clocked)
    even = np.abs(clocked - usual) <= usual / 2 + 1e-6
    if carries.sum() < (1 if hours.any() else 2) or usual <= 0 or min(even.mean(), even[carries].mean()) < 0.9:
        return None
    if np.ptp(counted[counted > 0]) < 20 or (not seconds.any() and np.ptp(hours) == 0):
        return None  # 0, 100, 200 may as well be a count
    if hours.any():
        return [f"{h:.0f}:{m:02.0f}:{s:09.6f}" for h, m, s in zip(hours, minutes, seconds, strict=True)]
    whole = bool(np.all(seconds == seconds.round()))
    return [f"{m:.0f}:{s:02.0f}" if whole else f"{m:.0f}:{s:09.6f}" for m, s in zip(minutes, seconds, strict=True)]
