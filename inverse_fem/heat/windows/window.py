"""What is kept of a window's fit, and its form in the journal."""

from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.heat.jacobian.regime import JacobianConclusion
from inverse_fem.heat.readings.flaws import Flaws, Interval
from inverse_fem.heat.residuals import Discrepancy
from inverse_fem.heat.solution import Solution
from inverse_fem.heat.windows.journal import Entry, Made
from inverse_fem.heat.windows.parts import Span
from inverse_fem.inversion.loop import Ending
from inverse_fem.links import Link


@dataclass(frozen=True)
class Window:
    """`arrays` reads one of these groups. Each holds, by key, arrays that end in knots in space x its knots in time.

    levels, variances:  of the estimate
    gains:              the change of the levels with each reading
    roots:              their products are the levels' covariance

    The group `series` holds the variances of the "sensors" and of the heat "rates", by instant.
    """

    span: Span
    arrays: Callable[[str], dict[str, Array]]
    links: dict[str, Link]
    flaws: Flaws
    noise: float
    discrepancy: Discrepancy
    degrees_of_freedom: float
    priors: Mapping[str, dict[str, Any]]
    iterations: int
    ending: Ending
    summary: dict[str, Any]


def entry_of(solution: Solution) -> Made:
    found = solution.conclusion
    assert isinstance(found, JacobianConclusion)
    state, columns, posterior = found.state, found.quadratic.columns, found.posterior
    parts, flaws = state.parameters.all.items(), state.readings.flaws
    weighted = state.readings.sensors.precision(found.quadratic.jacobian.sensors) / state.noise**2
    covariance = columns.from_modes(posterior.responses(columns.in_modes(np.eye(columns.width))))

    def on_the_grids(rows: Array) -> dict[str, Array]:
        each = {key: columns.on_grid(rows, p).reshape(len(rows), -1, p.control.grid.depth) for key, p in parts}
        return {key: values.astype(np.float32) for key, values in each.items()}  # they only serve a band

    facts = {
        "links": {key: astuple(part.control.link) for key, part in parts},
        "flaws": (flaws.bad, flaws.failed, flaws.crossed, flaws.lost_rows),
        "discrepancy": astuple(solution.discrepancy),
        "ending": solution.ending.name,
        "plain": {
            "noise": state.noise,
            "degrees_of_freedom": solution.degrees_of_freedom,
            "priors": found.priors,
            "iterations": solution.iterations,
            "summary": solution.summary,
        },
    }
    return facts, {
        "levels": found.levels,
        "variances": {key: found.spread.std(key) ** 2 for key, _ in parts},
        "gains": on_the_grids(weighted.reshape(-1, columns.width) @ covariance),
        "roots": on_the_grids(columns.from_modes(found.widened.roots(np.eye(state.parameters.whole_size)).T)),
        "series": dict(
            zip(("sensors", "rates"), found.quadratic.jacobian.variances(state, found.widened), strict=True)
        ),
    }


def window_of(span: Span, entry: Entry) -> Window:
    facts = entry.facts
    bad, failed, crossed, lost_rows = facts["flaws"]
    return Window(
        span=span,
        arrays=entry.arrays,
        links={key: Link(*link) for key, link in facts["links"].items()},
        flaws=Flaws(
            tuple(map(Interval._make, bad)), tuple(map(tuple, failed)), tuple(map(tuple, crossed)), (*lost_rows,)
        ),
        discrepancy=Discrepancy(*facts["discrepancy"]),
        ending=Ending[facts["ending"]],
        **facts["plain"],
    )
