"""Link functions, which map an unbounded variable (the "level") to a physical value within its bounds.

The optimiser works on levels, so it needs no constraints. The term is that of generalised linear models.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

_SHARPNESS = 15.0
"""The softplus function ln(1 + exp(k s)) / k has this k, so it bends within 1 / k of its scale from the bound."""


@dataclass(frozen=True)
class Link:
    """The map from a level s to a value between `low` and `high`. Its form depends on which of them are finite:

    both bounds:             low + (high - low) / (1 + exp(-s))
    low, scale infinite:     low + exp(s)
    one bound, scale finite: low + scale softplus(s), or high - scale softplus(-s)
    no bound:                scale s
    """

    low: float = -math.inf
    high: float = math.inf
    scale: float = 1.0

    @property
    def logarithmic(self) -> bool:
        """Whether a unit step of the level multiplies the value by a factor, which makes long steps unsafe."""
        return math.isinf(self.scale) or math.isfinite(self.high - self.low)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    def __call__(self, level: Any) -> tuple[Any, Any]:
        """Return the value at this level, and its derivative with respect to the level."""
        if math.isfinite(self.high - self.low):
            part = _logistic(level)
            return self.low + (self.high - self.low) * part, (self.high - self.low) * part * (1 - part)
        if math.isinf(self.scale):
            excess = np.exp(np.minimum(level, 200))
            return (self.low + excess if self.low else excess), excess
        if math.isfinite(self.low):
            return self.low + self.scale * _softplus(level), self.scale * _logistic(_SHARPNESS * level)
        if math.isfinite(self.high):
            return self.high - self.scale * _softplus(-level), self.scale * _logistic(-_SHARPNESS * level)
        return self.scale * level, self.scale

    def stride(self, first: Any, second: Any) -> Any:
        """Return the length of a step between two levels, in units of the longest that a linearisation can predict."""
        if self.logarithmic:
            return np.abs(second - first) / 2.5
        # Past the bend the derivative vanishes and a fit is slow to return, so the bound is approached gradually.
        before, after = (_softplus(level if math.isinf(self.high) else -level) + 0.15 for level in (first, second))
        return np.log(np.maximum(before / after, 1))

    def level(self, value: Any) -> Any:
        """Return the level that gives this value. A value on or past a bound is first moved just inside it."""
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
    return np.maximum(level, 0) + np.log1p(np.exp(-_SHARPNESS * np.abs(level))) / _SHARPNESS


def _inverse_softplus(value: Any) -> Any:
    return value + np.log(-np.expm1(-_SHARPNESS * value)) / _SHARPNESS
