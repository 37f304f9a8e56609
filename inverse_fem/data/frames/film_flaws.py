"""Corrects a camera's faults: repeated or dropped frames, the jump after a recalibration, and an early start."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.frames.film import Film, FrameMap
from inverse_fem.data.logs.spikes import spikes_in_series
from inverse_fem.data.noise import noise_from_series

_SAMPLED_PIXELS, _FEWEST_PIXELS, _FEWEST_FRAMES = 4000, 30, 12
_NEIGHBOURS = 3
"""The number of intervals on each side of a jump from which the rate of change across it is estimated."""
_WHOLE_FRAMES, _MOST_DROPPED = 0.12, 8
"""How near a jump must be to the change in a whole number of frames, and the most frames that it may be."""
_STARTS = [1, 2, 3], [0.5, 1, 1.5]
_ONSET_THRESHOLD = 7.0
"""The change from the first frame, in standard deviations of one pixel, below which nothing has happened yet."""


class FilmFlaw(NamedTuple):
    """A corrected fault, at `time` on the corrected clock.

    `size` counts frames, except that it is in K for a jump and in s for an early start.
    """

    kind: str
    time: float
    size: float

    def __str__(self) -> str:
        return {
            "held": "{size:.0f} frame(s) after t = {time:.4g} s repeat the one before, and are left out",
            "dropped": "{size:.0f} frame(s) are missing before t = {time:.4g} s, and the later ones were moved on",
            "inserted": "{size:.0f} repeat(s) before t = {time:.4g} s took no time, and later frames were moved back",
            "jump": "all pixels jump by {size:+.2g} K at t = {time:.4g} s, as after a recalibration; that is taken off",
            "early": "nothing happens for the first {size:.3g} s, so t = 0 is put there; time.origin can state it",
        }[self.kind].format(**self._asdict())


def mended(film: Film, free_start: bool, pulsed: bool, each: FrameMap) -> tuple[Film, list[FilmFlaw]]:
    """Return the film with its repeats left out, its times corrected and its jumps subtracted, and those faults.

    With `free_start`, nothing else is tied to the film's clock, so t = 0 may be moved. With `pulsed`, the heating may
    itself make the temperature jump.
    """
    stride = max(int(np.sqrt(np.prod(film.shape) / _SAMPLED_PIXELS)), 1)
    series = np.array(list(each(lambda index: film.frame(index)[::stride, ::stride].ravel(), range(len(film.times)))))
    series = series[:, np.isfinite(series).all(axis=0)]
    fresh = np.r_[True, 100 * (series[1:] == series[:-1]).sum(axis=1) < 99 * series.shape[1]]
    if fresh.sum() < _FEWEST_FRAMES or series.shape[1] < _FEWEST_PIXELS:
        return film, []
    times, flaws, numbers = film.times.copy(), [], np.arange(len(series))
    noise = float(np.median(noise_from_series(times[fresh], series[fresh][:, :: series.shape[1] // 20])))
    if free_start and (start := _onset(times, series, noise)):
        numbers = numbers[np.searchsorted(times, start, side="right") - 1 :]
        times, fresh[numbers[0]] = np.maximum(times - start, 0), True
        flaws.append(FilmFlaw("early", 0.0, start))
    numbers = numbers[fresh[numbers]]
    times, series, held, offsets = times[numbers], series[numbers], np.diff(numbers) - 1, np.zeros(len(numbers))
    interval = float(np.median(np.diff(times)))
    for place, jump, rates in _jumps(times, series, noise):
        allowed = {-held[place]} if held[place] else set(range(1, _MOST_DROPPED + 1))
        frames, uniform = _explained(jump, rates * interval, allowed if film.spec.frame_rate else set())
        if frames:
            times[place + 1 :] += frames * interval
            flaws.append(FilmFlaw("dropped" if frames > 0 else "inserted", times[place + 1], abs(frames)))
        elif (held[place] or (uniform and not pulsed)) and abs(jump.mean()) > noise / 2:
            offsets[place + 1 :] += jump.mean()
            flaws.append(FilmFlaw("jump", times[place + 1], float(jump.mean())))
    flaws += [FilmFlaw("held", times[place], held[place]) for place in np.flatnonzero(held)]
    if numbers[-1] < len(film.times) - 1:
        flaws.append(FilmFlaw("held", times[-1], len(film.times) - 1 - numbers[-1]))
    waited = sum(flaw.size for flaw in flaws if flaw.kind == "early")
    corrected = replace(
        film,
        frame=lambda index: film.frame(int(numbers[index])) - offsets[index],
        times=times,
        start=film.start + waited,
        notes=film.notes + [str(flaw) for flaw in flaws],
    )
    return corrected, sorted(flaws, key=lambda flaw: flaw.time)


def _onset(times: Array, series: Array, noise: float) -> float:
    """Return when a sudden event began, or 0 if it began at once or gradually, which may be the wall's own delay."""
    change = series[len(series) // 2 :].mean(axis=0) - series[0]
    course = (series - series[0]) @ change / (np.linalg.norm(change) + 1e-300)
    first = int(np.argmax(np.abs(course) > _ONSET_THRESHOLD * noise))
    rises, after = np.diff(course[first : first + 4]), slice(first, first + 7)
    if (
        first < 2
        or len(course[after]) < 7
        or rises.min() < _ONSET_THRESHOLD * noise
        or (rises[1:] > rises[0] * 1.02 + 4 * noise).any()
    ):
        return 0.0

    def misfit(start: float) -> float:
        """Return the residual of a fit from this start, in powers of t for a thin body or of sqrt(t) for a thick."""
        since, rise = times[after] - start, course[after] - course[:first].mean()
        return min(np.linalg.lstsq(since[:, None] ** powers, rise)[1].sum() for powers in _STARTS)

    return float(min(np.linspace(times[first - 1], times[first], 50, endpoint=False), key=misfit))


def _jumps(times: Array, series: Array, noise: float) -> list[tuple[int, Array, Array]]:
    """Find the intervals in which the frames' mean changes abruptly.

    For each, return its index, each pixel's excess change, and each pixel's rates before and after it.
    """
    lengths, middles = np.diff(times), (times[1:] + times[:-1]) / 2
    rates = np.diff(series, axis=0) / lengths[:, None]
    spread = noise * np.sqrt(2 / series.shape[1]) / np.median(lengths)
    odd = spikes_in_series(rates.mean(axis=1, keepdims=True), spread)[:, 0]
    sound, found = np.flatnonzero(~odd), []
    for place in np.flatnonzero(odd).tolist():
        before, after = sound[sound < place][-_NEIGHBOURS:], sound[sound > place][:_NEIGHBOURS]
        if min(len(before), len(after)) == _NEIGHBOURS:
            near = np.r_[before, after]
            rate = np.polynomial.polynomial.polyfit(middles[near] - middles[place], rates[near], 2)[0]
            # The next intervals share a frame, and so its noise, with this one.
            sides = np.array([rates[before[:-1]].mean(axis=0), rates[after[1:]].mean(axis=0)])
            excess = rates[place] - sides.mean(axis=0) - (rate - sides.mean(axis=0)).mean()
            found.append((place, excess * lengths[place], sides * rate.mean() / sides.mean()))
    return found


def _explained(jump: Array, changes: Array, allowed: set[int]) -> tuple[int, bool]:
    """Return how many frames' change a jump equals, or 0, and whether it is the same on fast and slow pixels."""
    frames, (before, after) = jump.mean() / changes.mean(), changes - changes.mean(axis=1, keepdims=True)
    # The product of two estimates of the pattern has no share of their noise.
    shared = max(float(before @ after), 1e-300)
    pattern = (jump @ (before + after) + before @ before / 2 + after @ after / 2 - shared) / 2 / shared
    error = np.std(jump) * np.linalg.norm(before + after) / 2 / shared
    whole = round(frames) in allowed and abs(frames - round(frames)) < _WHOLE_FRAMES
    if whole and (abs(pattern - frames) < abs(pattern) or error > abs(frames) / 2):
        return round(frames), False
    return 0, bool(abs(pattern) < max(3 * error, abs(frames) / 3))
