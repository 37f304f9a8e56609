"""Orders frames that are saved one to a file, and reads their times from the files' names."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.units import convert
from inverse_fem.data.logs.clock import DAY
from inverse_fem.errors import InputError

_NUMBER = re.compile(r"(\d+(?:[.,]\d+)?)(?:[ _]?(ms|s|min)(?![a-z]))?", re.IGNORECASE)
_DATE = r"(?P<date>\d{4}(?P<a>[-_.]?)\d\d(?P=a)\d\d|\d\d?(?P<b>[-_.])\d\d?(?P=b)\d\d(?:\d\d)?|\d{6}(?=[-_T ]))"
_ENDING = (
    r"(?:s(?![a-z]))?(?:(?P<mark>[-_., ]|(?<=s)| ?\(|(?=\d{3}))(?P<tail>\d{1,9})(?:\)|ms)?)?(?: ?(?P<half>[ap])m)?"
)
_STAMPS = [
    re.compile(rf"(?<!\d){stamp}{_ENDING}(?!\d)", re.IGNORECASE)
    for stamp in (
        rf"{_DATE}(?:[-_T ]{{0,3}}| at )(?P<hour>\d\d|\d(?=\D))[-_.:h]?(?P<minute>[0-5]\d)[-_.:m]?(?P<second>[0-5]\d)",
        r"(?P<hour>\d\d?)(?:(?P<c>[-.:])|h)(?P<minute>[0-5]\d)(?(c)(?P=c)|m)(?P<second>[0-5]\d)",
    )
]
_REMEDY = "Set camera.frame_rate, or list the times."


class _Stamps(NamedTuple):
    """The time stamps in the files' names.

    `seconds` are whole seconds, and `tails` the digits after them, which are a fraction if `decimal` and may otherwise
    be a counter. `rests` are the names without their stamps.
    """

    seconds: Array
    tails: list[str]
    decimal: bool
    rests: list[str]


def in_order(paths: Sequence[Path], where: Path) -> list[Path]:
    """Sort the files by time stamp or in natural order, and refuse them if they belong to several series."""
    from natsort import natsorted, ns

    # 0.5 follows 0.25, and a hyphen is no minus sign.
    paths = natsorted(paths, key=lambda path: path.stem.replace(",", "."), alg=ns.FLOAT | ns.NOEXP | ns.IGNORECASE)
    stamps = _stamps(paths)
    rests = stamps.rests if stamps else [path.stem for path in paths]
    series = {
        re.sub(r"\d+(?:[.,]\d+)?", "#", rest.lower()) + path.suffix.lower(): path.name
        for rest, path in zip(rests, paths, strict=True)
    }
    if len(series) > 1:
        one, other = sorted(series.values())[:2]
        raise InputError(
            f"camera.file: {where} has files of different series, such as {one} and {other}. "
            'Give a pattern that matches only the frames, such as "frames/ir_*.csv".'
        )
    return [paths[index] for index in np.lexsort((_tails(stamps), stamps.seconds))] if stamps else list(paths)


def times_from_names(paths: Sequence[Path]) -> tuple[Array, str]:
    """Return the times in the names of files that are already sorted, and words on how they were found."""
    if stamps := _stamps(paths):
        seconds, tails = stamps.seconds - stamps.seconds[0], _tails(stamps)
        within = np.diff(seconds) == 0
        if stamps.decimal:
            return seconds + tails, "the date and time in the files' names"
        steps = np.diff(tails)
        counted = np.median(steps[within]) <= 2 if within.any() else np.all(steps == 1) or np.ptp(tails) == 0
        counted |= "" in stamps.tails
        if not counted and len(widths := set(map(len, stamps.tails))) == 1 and widths <= {2, 3, 6}:
            return seconds + tails / 10 ** widths.pop(), "the date and time in the files' names"
        if not counted:
            raise InputError(f"camera.times: the end of {paths[-1].name} may count frames or milliseconds. {_REMEDY}")
        if not within.any():
            return seconds, "the date and time in the files' names, to the second"
        if not seconds[-1]:
            raise InputError(f"camera.times: all the names give the same second. {_REMEDY}")
        return _spaced_within_seconds(
            seconds
        ), "the seconds in the files' names, with the frames of one second taken as evenly spaced"
    fields = list(zip(*(_NUMBER.findall(path.stem) for path in paths), strict=False))
    varying = [field for field in fields if len(set(field)) > 1]
    varying = [field for field in varying if field[0][1]] or varying
    if len(varying) != 1:
        raise InputError(
            f"camera.times: the name {paths[0].name} does not hold one number that gives its time. {_REMEDY}"
        )
    times = [convert(float(number.replace(",", ".")), unit, "time") for number, unit in varying[0]]
    return np.array(times), "the files' names"


def _stamps(paths: Sequence[Path]) -> _Stamps | None:
    for pattern in _STAMPS:
        # The last that fits, since a run's own date may stand before the frame's time.
        found = [match for path in paths for match in list(pattern.finditer(path.stem))[-1:]]
        if len(found) < len(paths):
            continue
        hours = np.array(
            [int(m["hour"]) % 12 + 12 * (m["half"] in "pP") if m["half"] else int(m["hour"]) for m in found]
        )
        seconds = 3600.0 * hours + [60 * int(match["minute"]) + int(match["second"]) for match in found]
        days = _days([match["date"] for match in found]) if "date" in pattern.groupindex else _past_midnight(seconds)
        tails = [match["tail"] or "" for match in found]
        # The stamp of a run's start, before a frame's number, says nothing of the frame.
        if days is not None and hours.max() < 24 and (np.ptp(seconds + days * DAY) or "" in tails):
            decimal = all(match["mark"] in (".", ",", None) for match in found) and any(tails)
            rests = [match.string[: match.start()] + match.string[match.end() :] for match in found]
            return _Stamps(seconds + days * DAY, tails, decimal, rests)
    return None


def _tails(stamps: _Stamps) -> Array:
    """Return the number after each stamp's seconds. It is -1 if there is none, which sorts before a counter of 0."""
    return np.array([float(f"0.{tail}") if stamps.decimal else int(tail or -1) for tail in stamps.tails], dtype=float)


def _days(dates: list[str]) -> Array | None:
    """Return the dates' ordinals, read in the order of day, month and year that makes the recording shortest."""
    readings = []
    for order in ("ymd", "dmy", "mdy"):
        with suppress(ValueError):
            readings.append(np.array([_ordinal(text, order) for text in dates]))
    return min(readings, key=np.ptp, default=None)


def _ordinal(text: str, order: str) -> int:
    fields = re.split(r"\D", text)
    if len(fields) == 1:
        fields = [text[:-4], text[-4:-2], text[-2:]] if order == "ymd" else [text[:2], text[2:4], text[4:]]
    parts = dict(zip(order, map(int, fields), strict=True))
    return date(parts["y"] + 2000 * (parts["y"] < 100), parts["m"], parts["d"]).toordinal()


def _past_midnight(seconds: Array) -> Array:
    """Mark the times of day that follow midnight, assuming that no gap in the recording exceeds half a day."""
    ordered = np.sort(seconds)
    gaps = np.diff(ordered, append=ordered[-1])
    return (seconds <= ordered[gaps.argmax()]) & (gaps.max() > DAY / 2)


def _spaced_within_seconds(seconds: Array) -> Array:
    """Space out frames that share a second: at one rate if that keeps each in its second, else second by second."""
    distinct, first, counts = np.unique(seconds, return_index=True, return_counts=True)
    frames = np.arange(len(seconds))
    if len(distinct) > 2:
        step, start = np.polyfit(first[1:] - 0.5, distinct[1:], 1)
        if np.all(np.abs(start + step * frames - seconds - 0.5) <= 0.5 + step / 2):
            return step * frames
    # The recording begins and ends part of the way through a second.
    rates = counts.copy()
    rates[[0, -1]] = np.maximum(counts[[0, -1]], counts[[1, -2]])
    first[0] -= rates[0] - counts[0]
    return seconds + (frames - np.repeat(first, counts)) / np.repeat(rates, counts)
