"""Chooses where each window ends, how far apart its knots are, and where the next takes over."""

import math

import numpy as np
import scipy  # loads ndimage only when it is needed

from inverse_fem.data.logs.detail import smooth_over
from inverse_fem.heat.windows.parts import Parts, Seam, Span

_USUAL_KNOTS = 160
"""A window has so many knots in time, unless slow sensors need more. Its cost grows as their cube."""
_MOST_KNOTS = 640
"""A window has at most so many knots in time, however slow the sensors are.

Its algebra then costs 64 times the usual.
"""
_FEWEST_KNOTS = 60
"""A window may have so many knots in time, however many it has in space, so that its overlap still has a dozen."""
_KNOTS_IN_ALL = 1600
"""The most knots in space x time of a window, as for a field that is fitted in one piece."""
_SEAM_BETWEEN = 0.62, 0.78
"""The next window takes over between these parts of a window's length.

It fits the rest, the overlap, again, since the readings have not yet told of it.
"""
_DELAYS_IN_THE_OVERLAP = 12
"""The overlap is at least this many times as long as the sensors take to feel half of a pulse.

By then they have told nearly all that they can of the time before the seam.
"""
_READINGS_BESIDE_A_GAP = 8
"""The window of a gap in the log may take in so many readings on each side, which fix the temperatures at its ends."""


class Planner:
    """Lays out the windows one after another, from the detail in the log and the delay of the sensors."""

    def __init__(self, parts: Parts, seam: Seam) -> None:
        self._parts, sensors = parts, parts.whole.readings.sensors
        self._times, self._read = sensors.times, np.flatnonzero(sensors.weights.any(axis=1))
        self._smooth = smooth_over(sensors.times, sensors.values, sensors.weights)
        self._most = int(np.clip(_KNOTS_IN_ALL // sum(map(len, parts.levels.values())), _FEWEST_KNOTS, _MOST_KNOTS))
        self._shortest = _DELAYS_IN_THE_OVERLAP * self._longest_delay(seam) / (1 - _SEAM_BETWEEN[1])

    def span_from(self, first: int) -> Span:
        """Returns the span that starts at an instant, with the widest knots that lose none of the log's detail.

        The knots are spread further if the overlap would otherwise be too short for the sensors' delay.
        """
        span = self._span(first, 1)
        while span.last < len(self._times) - 1:
            longer, spacing = self._span(first, 2 * span.stride), 2 * span.stride * self._parts.clock.spacing
            if self._length(span.stride) >= self._shortest and spacing > 1.01 * self._smooth[longer.instants].min():
                break
            span = longer
        return self._ended_at_a_gap(span)

    def _ended_at_a_gap(self, span: Span) -> Span:
        """Returns the span cut short at its first gap in the log, since no later reading tells of the time before.

        The gap itself gets a window. To learn the state that it hands on, that overlaps the next for as long as its
        wide knots can follow the log.
        """
        first, last = span.first, len(self._times) - 1
        read = np.r_[first, self._read[slice(*np.searchsorted(self._read, (first, span.last), "right"))]]
        read = np.r_[read, self._read[np.searchsorted(self._read, read[-1], "right") :][:1], last]
        wide = np.diff(self._times[read]) > (1 - _SEAM_BETWEEN[1]) * self._length(span.stride)
        if not (gaps := np.flatnonzero(wide & (read[:-1] < span.last))).size:
            return span._replace(seam=last) if span.last == last else span
        if (gap := int(gaps[0])) > _READINGS_BESIDE_A_GAP:
            return Span(first, int(read[gap]), span.stride, seam=int(read[gap]))
        seam = int(read[gap + 1])
        stride = math.ceil((self._times[seam] - self._times[first]) / _SEAM_BETWEEN[1] / self._length(1))
        in_the_overlap = self._times[seam:] < self._times[seam] + (1 - _SEAM_BETWEEN[0]) * self._length(1)
        calm = np.cumprod(in_the_overlap & (self._smooth[seam:] > stride * self._parts.clock.spacing)).sum()
        return Span(first, min(seam + max(int(calm), _READINGS_BESIDE_A_GAP), last), stride, seam)

    def seam_in(self, span: Span) -> int:
        """Returns the instant at which the next window takes over from a fitted span: where the levels change least."""
        if span.seam:
            return span.seam
        knots, start = self._parts.knots(span), self._times[span.first]
        slopes = sum(np.abs(np.diff(levels[:, knots])).mean(axis=0) for levels in self._parts.levels.values())
        count = self._length(span.stride) / self._parts.clock.spacing
        activity = scipy.ndimage.uniform_filter1d(slopes, round(count / 20))
        low, high = (round(part * count) for part in _SEAM_BETWEEN)
        time = start + (low + np.argmin(activity[low:high])) * self._parts.clock.spacing
        return max(int(np.searchsorted(self._times, time - 1e-9 * time)), span.first + 1)

    def _length(self, stride: int) -> float:
        """Returns the duration, in s, of a window whose knots have this stride."""
        spacing = stride * self._parts.clock.spacing
        return min(max(_USUAL_KNOTS * spacing, self._shortest), self._most * spacing)

    def _span(self, first: int, stride: int) -> Span:
        length, left = self._length(stride), self._times[-1] - self._times[first]
        end = np.inf if left < 1.2 * length else self._times[first] + length
        return Span(first, min(int(np.searchsorted(self._times, end)), len(self._times) - 1), stride)

    def _longest_delay(self, seam: Seam) -> float:
        """Returns the longest time, in s, that the sensors take to feel half of a pulse on an unknown's surface."""
        parts = self._parts
        state, pulses = parts.settled(0, len(self._times) - 1, seam), np.zeros((len(parts.sought), len(seam.state)))
        for pulse, unknown in zip(pulses, parts.sought.values(), strict=True):
            pulse[unknown.patch.nodes] = 1
        owned, fitted = state.model.space.owned, state.readings.sensors.fitted
        tables = state.responses([{parts.start.key: pulse[None, :owned]} for pulse in pulses])
        sizes = [np.linalg.norm(table.sensors[:, fitted], axis=1) for table in tables]
        return max(float(self._times[np.argmax(size >= size.max() / 2)]) for size in sizes)
