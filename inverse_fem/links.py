"""The map from an unbounded level to a physical value, which keeps an unknown within its bounds by construction."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

_KNEE = 15.0
"""A linear link bends towards its bound within 1 / _KNEE of its scale."""


@dataclass(frozen=True)
class Link:
    """Logistic between two bounds; above one, exponential, or linear with a soft knee if `scale` is finite."""

    low: float = -math.inf
    high: float = math.inf
    scale: float = 1.0

    @property
    def logarithmic(self) -> bool:
        """Whether a level's unit step multiplies the value, so that long steps are unsafe."""
        return math.isinf(self.scale) or math.isfinite(self.high - self.low)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    def __call__(self, level: Any) -> tuple[Any, Any]:
        """The value, and its derivative with respect to the level."""
        if math.isfinite(self.high - self.low):
            part = _logistic(level)
            return self.low + (self.high - self.low) * part, (self.high - self.low) * part * (1 - part)
        if math.isinf(self.scale):
            excess = np.exp(np.minimum(level, 200))
            return (self.low + excess if self.low else excess), excess
        if math.isfinite(self.low):
            return self.low + self.scale * _softplus(level), self.scale * _logistic(_KNEE * level)
        if math.isfinite(self.high):
            return self.high - self.scale * _softplus(-level), self.scale * _logistic(-_KNEE * level)
        return self.scale * level, self.scale

    def stride(self, first: Any, second: Any) -> Any:
        """How long a step between two levels is, where 1 is as far as a linearisation can be trusted."""
        if self.logarithmic:
            return np.abs(second - first) / 2.5
        # Past the knee a level has no effect and is slow to come back, so the bound is approached by degrees.
        before, after = (_softplus(level if math.isinf(self.high) else -level) + 0.15 for level in (first, second))
        return np.log(np.maximum(before / after, 1))

    def level(self, value: Any) -> Any:
        """The level of a value; one on or past a bound is moved just inside."""
        above, below = np.maximum(value - self.low, 1e-6), np.maximum(self.high - value, 1e-6)
        if math.isfinite(self.high - self.low):
            return np.log(above / below)
        if math.isinf(self.scale):
            return np.log(above)
        if math.isfinite(self.low):
            return _inverse_softplus(above / self.scale)
        if math.isfinite(self.high):
            return -_inverse_softplus(below / self.scale)
        return value / self.scale


def _logistic(level: Any) -> Any:
    return 1 / (1 + np.exp(np.minimum(-level, 700)))


def _softplus(level: Any) -> Any:
    return np.maximum(level, 0) + np.log1p(np.exp(-_KNEE * np.abs(level))) / _KNEE


def _inverse_softplus(value: Any) -> Any:
    return value + np.log(-np.expm1(-_KNEE * value)) / _KNEE
