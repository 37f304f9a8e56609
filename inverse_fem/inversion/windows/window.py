"""What is kept of a window's fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.inversion.dense.regime import DenseConclusion
from inverse_fem.inversion.loop import Ending
from inverse_fem.inversion.residuals import Discrepancy
from inverse_fem.inversion.solution import Solution
from inverse_fem.inversion.windows.array_store import ArrayStore, Stored
from inverse_fem.inversion.windows.parts import Seam, Span


@dataclass(frozen=True)
class Window:
    """It holds from the span's first instant to the `end`. Arrays end in knots in space x its own knots in time.

    `gains` are the change of the levels with each reading. The products of `roots` are the levels' covariance.
    """

    span: Span
    end: int
    seam: Seam
    gains: Stored
    roots: Stored
    noise: float
    discrepancy: Discrepancy
    degrees_of_freedom: float
    priors: Mapping[str, dict[str, Any]]
    iterations: int
    ending: Ending


def window_of(store: ArrayStore, span: Span, end: int, seam: Seam, solution: Solution) -> Window:
    found = solution.conclusion
    assert isinstance(found, DenseConclusion)
    state, columns, posterior = found.state, found.quadratic.columns, found.posterior
    roots = columns.from_modes(found.widened.draws())
    weighted = state.readings.sensors.whitening.precision(found.quadratic.jacobian.sensors) / state.noise**2
    covariance = columns.from_modes(posterior.responses(columns.in_modes(np.eye(columns.width))))

    def stored(rows: Array) -> Stored:
        parts = state.parameters.all.items()
        return store.put({k: columns.on_grid(rows, p).reshape(len(rows), -1, p.control.grid.depth) for k, p in parts})

    share = (end - span.first) / (span.last - span.first)
    return Window(
        span, end, seam, stored(weighted.reshape(-1, columns.width) @ covariance), stored(roots), state.noise,
        solution.discrepancy, share * solution.degrees_of_freedom, found.priors, solution.iterations,
        solution.ending,
    )  # fmt: skip
