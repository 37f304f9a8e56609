"""Where each window ends, how far apart its knots are, and where the next takes over."""

import math

import numpy as np
import scipy  # loads ndimage only when it is needed

from inverse_fem.data.logs.detail import smooth_over
from inverse_fem.inversion.windows.parts import Parts, Seam, Span

_USUAL_KNOTS, _MOST_KNOTS, _FEWEST_KNOTS, _KNOTS_IN_ALL = 160, 640, 60, 1600
"""In time, and with those in space. The cost of a window grows as their cube."""
_SEAM_BETWEEN = 0.62, 0.78
"""Of a window. What follows is fitted again by the next, since the readings have not yet told of it."""
_DELAYS = 12
"""That last part is so many times as long as the sensors take to feel half of a pulse."""
_FEW = 8


class Planner:
    def __init__(self, parts: Parts, seam: Seam) -> None:
        self._parts, sensors = parts, parts.whole.readings.sensors
        self._times, self._read = sensors.times, np.flatnonzero(sensors.weights.any(axis=1))
        self._smooth = smooth_over(sensors.times, sensors.values, sensors.weights)
        self._most = int(np.clip(_KNOTS_IN_ALL // sum(map(len, parts.levels.values())), _FEWEST_KNOTS, _MOST_KNOTS))
        self._shortest = _DELAYS * self._longest_delay(seam) / (1 - _SEAM_BETWEEN[1])

    def span_from(self, first: int) -> Span:
        """With the longest stride that loses nothing, and a last part that is long enough to be seen."""
        span = self._span(first, 1)
        while span.last < len(self._times) - 1:
            longer, spacing = self._span(first, 2 * span.stride), 2 * span.stride * self._parts.clock.spacing
            if self._length(span.stride) >= self._shortest and spacing > 1.01 * self._smooth[longer.instants].min():
                break
            span = longer
        return self._ended_at_a_gap(span)

    def _ended_at_a_gap(self, span: Span) -> Span:
        """No later reading tells of the time before a gap. The gap itself gets a window, with just a few readings."""
        first, last = span.first, len(self._times) - 1
        read = np.r_[first, self._read[slice(*np.searchsorted(self._read, (first, span.last), "right"))]]
        read = np.r_[read, self._read[np.searchsorted(self._read, read[-1], "right") :][:_FEW], last]
        wide = np.diff(self._times[read]) > (1 - _SEAM_BETWEEN[1]) * self._length(span.stride)
        if not (gaps := np.flatnonzero(wide & (read[:-1] < span.last))).size:
            return span._replace(seam=last) if span.last == last else span
        if (gap := int(gaps[0])) > _FEW:
            return Span(first, int(read[gap]), span.stride, seam=int(read[gap]))
        end = int(read[min(gap + _FEW, len(read) - 1)])
        stride = math.ceil((self._times[end] - self._times[first]) / self._length(1))
        return Span(first, end, stride, seam=int(read[gap + 1]))

    def seam_in(self, span: Span) -> int:
        """At a calm instant, once the span has been fitted."""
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
        spacing = stride * self._parts.clock.spacing
        return min(max(_USUAL_KNOTS * spacing, self._shortest), self._most * spacing)

    def _span(self, first: int, stride: int) -> Span:
        length, left = self._length(stride), self._times[-1] - self._times[first]
        end = np.inf if left < 1.2 * length else self._times[first] + length
        return Span(first, min(int(np.searchsorted(self._times, end)), len(self._times) - 1), stride)

    def _longest_delay(self, seam: Seam) -> float:
        """From a pulse on each unknown's surface."""
        parts = self._parts
        state, pulses = parts.settled(0, len(self._times) - 1, seam), np.zeros((len(parts.sought), len(seam.state)))
        for pulse, unknown in zip(pulses, parts.sought.values(), strict=True):
            pulse[unknown.patch.nodes] = 1
        owned, fitted = state.model.space.owned, state.readings.sensors.fitted
        tables = state.responses([{parts.start.key: pulse[None, :owned]} for pulse in pulses])
        sizes = [np.linalg.norm(table.sensors[:, fitted], axis=1) for table in tables]
        return max(float(self._times[np.argmax(size >= size.max() / 2)]) for size in sizes)
