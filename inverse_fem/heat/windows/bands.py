"""The uncertainty of a fit in windows, and how it would follow a change of the readings."""

from collections.abc import Sequence

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.controls import Levels
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.readings.table import Table
from inverse_fem.heat.regime import Shifts
from inverse_fem.heat.windows.chain import Chain
from inverse_fem.heat.windows.parts import Seam
from inverse_fem.inversion.regime import Loads, Roots
from inverse_fem.inversion.uncertainty import REST
from inverse_fem.runtime.parallel import total


class ChainSpread:
    """The uncertainty of a fit in windows, which are taken as independent.

    In truth each makes up for the last one's error in heat, so the band of a mean errs on the wide side.
    """

    def __init__(self, chain: Chain) -> None:
        self._chain, self._parts = chain, chain.parts

    def std(self, key: str) -> Array:
        return np.sqrt(self._chain.variances[key]).reshape(self._parts.grids[key].shape)

    def variance(self, loads: Loads, quick: bool = False) -> float:
        parts, result = self._parts, 0.0
        own = {key: unknown.control.on_grid(loads.get(key, np.zeros(1))) for key, unknown in parts.sought.items()}
        whole = {key: total(parts.whole.parameters.comm, load) for key, load in own.items()}
        for window, _, end in self._chain.pieces:
            held = slice(parts.after(window.span.first), parts.after(end))
            if any(load[:, held].any() for load in whole.values()):
                onto = parts.interpolation(window.span, held)
                roots = window.arrays("roots").items()
                effects = sum(np.tensordot(root, whole[key][:, held] @ onto, 2) for key, root in roots)
                result += float(np.sum(effects**2))
        return result

    def budget(self, loads: Loads) -> dict[str, float]:
        return {REST: float(np.sqrt(self.variance(loads)))}

    def roots(self, count: int) -> Roots:
        parts, random = self._parts, np.random.default_rng(0)
        found = parts.blank(count)
        for window, _, end in self._chain.pieces:
            held, own = slice(parts.after(window.span.first), parts.after(end)), window.arrays("roots")
            mix = random.standard_normal((count, len(next(iter(own.values()))))) / np.sqrt(count)
            for key, root in own.items():
                found[key][..., held] = np.tensordot(mix, root, 1) @ parts.interpolation(window.span, held).T.toarray()
        return {key: rows.reshape(count, *parts.grids[key].shape) for key, rows in found.items()}


def shifts_along(chain: Chain, state: HeatState, changes: Sequence[Table]) -> Shifts:
    """Returns what a refit would do with each change of the readings, given the whole run's state at the answer."""
    levels, parts = _refitted(chain, [change.sensors for change in changes]), state.parameters.all
    directions = [{key: parts[key].control.levels(levels[key][n]) for key in levels} for n in range(len(changes))]
    left = [own.less(change) for own, change in zip(state.responses(directions, rates=True), changes, strict=True)]
    # Each window has its own prior. At the optimum their pull on a shift balances that of the residual.
    count, products = len(changes), np.zeros((len(changes) + 1,) * 2)
    pulls = state.products([*left, *changes, state.errors])[-1]
    products[:count, -1] = products[-1, :count] = -pulls[:count] - pulls[count:-1]
    return Shifts(levels, np.empty((count, 0)), left, products)


def _refitted(chain: Chain, changes: Sequence[Array]) -> dict[str, Array]:
    """Returns, by key, the shift of the levels that would fit each change of the readings, as changes x the grid."""
    parts = chain.parts
    shifts = parts.blank(len(changes))
    carried = [Seam(np.zeros(parts.whole.model.space.owned), np.zeros(chain.sensors.shape[1]))] * len(changes)
    for window, seam, end in chain.pieces:
        span, held = window.span, slice(parts.after(window.span.first), parts.after(end))
        state = parts.settled(span.first, span.last, seam)
        directions: list[Levels] = [{parts.start.key: own.state[None]} for own in carried]
        left = np.array([change[span.instants] for change in changes]) - _read(state, directions, carried)
        onto = parts.interpolation(span, held)
        for key, gains in window.arrays("gains").items():
            found, control = np.tensordot(left.reshape(len(left), -1), gains, 1), state.parameters.all[key].control
            shifts[key][..., held] = (found.reshape(-1, found.shape[-1]) @ onto.T).reshape(*found.shape[:2], -1)
            for direction, shift in zip(directions, shifts[key], strict=True):
                direction[key] = control.levels(shift[:, parts.knots(span)])
        carried = _passed_on(state, directions, carried, end - span.first)
    return {key: values.reshape(len(changes), *parts.grids[key].shape) for key, values in shifts.items()}


def _read(state: HeatState, directions: list[Levels], carried: list[Seam]) -> Array:
    """Returns the change of the readings along each direction, with that from the sensors' lag at the seam."""
    tables = zip(state.responses(directions), carried, strict=True)
    return np.array([table.sensors + state.lag.fading(seam.behind) for table, seam in tables])


def _passed_on(state: HeatState, directions: list[Levels], carried: list[Seam], instant: int) -> list[Seam]:
    """Returns, for each direction, the change of the temperatures and lags that the next window inherits."""
    observer, moment = state.observer, state.model.observed[instant]
    stretch, found = next(pair for pair in state.trajectory.sensitivity(directions) if pair[0].moments.stop > moment)
    states = np.array([own[moment - stretch.moments.start] for own in found])
    behind = np.zeros((len(states), len(carried[0].behind)))
    if observer.time_constants:
        behind[:, observer.numbers] = observer.vary(states)
        behind = _read(state, directions, carried)[:, instant] - total(state.comm, behind)
    return list(map(Seam, states, behind))
