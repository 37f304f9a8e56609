"""Finds the correlations between the errors of the estimated constants, and warns of those that are nearly tied."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from inverse_fem.case.walk import result_name
from inverse_fem.inversion.regime import Spread
from inverse_fem.results.estimates import Estimate
from inverse_fem.workflow.experiment import Experiment

_INSEPARABLE = 0.95
"""Past this correlation, knowing one constant would narrow the other's band more than threefold: by 1 / √(1 - r²)."""
_WIDE_BAND = 0.8
"""Such a pair gets a warning only if one band is wider than this part of its value, and so says little of it."""

type Correlations = dict[str, dict[str, float]]


def correlations(experiment: Experiment, spread: Spread) -> Correlations:
    """Returns the correlation coefficient of each pair of unknown constants, by their names."""
    keys = [key for key, unknown in experiment.sought.items() if not unknown.control.grid.axes]
    if len(keys) < 2:
        return {}
    # Each is scaled to unit variance, and then var(a + b) = 2 + 2 corr(a, b).
    units = {key: np.full((1, 1), 1 / experiment.comm.size / float(spread.std(key))) for key in keys}
    found = {result_name(key): {result_name(other): 1.0 for other in keys} for key in keys}
    for pair in itertools.combinations(keys, 2):
        first, second = map(result_name, pair)
        value = spread.variance({key: units[key] for key in pair}) / 2 - 1
        found[first][second] = found[second][first] = float(np.clip(value, -1, 1))
    return found


def about_the_constants(found: Correlations, estimates: Mapping[str, Estimate]) -> Iterator[str]:
    """Yields a warning for each pair of constants that the data cannot tell apart."""
    for first, second in itertools.combinations(found, 2):
        loose = (e.high - e.low > _WIDE_BAND * abs(e.value) for e in (estimates[first], estimates[second]))
        if abs(found[first][second]) > _INSEPARABLE and any(loose):
            yield (
                f"The data cannot tell {first} and {second} apart: their errors are correlated by "
                f"{found[first][second]:+.3f}. Give one of them a value, or measure over a wider range."
            )
