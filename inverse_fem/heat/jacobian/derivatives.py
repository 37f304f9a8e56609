"""Forms the derivatives of the readings and the heat rates with respect to the knots of every control."""

import os
import tempfile
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import block_diag

from inverse_fem.arrays import Array
from inverse_fem.errors import RunError
from inverse_fem.heat.inputs import INPUTS
from inverse_fem.heat.jacobian import banded_basis
from inverse_fem.heat.jacobian.loads import pulled
from inverse_fem.heat.jacobian.reduced_basis import Reduced
from inverse_fem.heat.jacobian.runs import Mix, joined_runs
from inverse_fem.heat.misfit import HeatState
from inverse_fem.heat.plan import JacobianMethod
from inverse_fem.heat.readings.table import Table
from inverse_fem.inversion.dense.columns import Columns
from inverse_fem.inversion.dense.gram import gram, square_root
from inverse_fem.physics.heat_rates import HeatRates
from inverse_fem.physics.trajectory import Stretch
from inverse_fem.runtime.parallel import total

_IN_MEMORY_BYTES = 2**30
_RATE_INSTANTS = 400
"""At most so many instants get a band on their heat rates, which is interpolated between them."""


class Derivatives:
    """`sensors` is instants x sensors x columns, in K and alike on every rank, so that it can be weighed anew.

    `rates` is `rate_instants` x surfaces x columns, if transient or measured. The pixels are many, and are kept only
    as weighed and compressed rows. The inputs' columns come last, and are left to the caller.
    """

    def __init__(self, state: HeatState, columns: Columns, method: JacobianMethod) -> None:
        self._state, self._comm, self.columns = state, state.comm, columns
        self.reduced: Reduced | None = None
        self._others = [control for control in columns.others if control.key != INPUTS]
        width, count = self.columns.width, len(state.readings.times)
        self.rate_instants = np.unique(np.linspace(0, count - 1, _RATE_INSTANTS).round().astype(int))
        self.sensors = _zeros((count, len(state.readings.sensors.fitted), width))
        self.rates = np.zeros((len(self.rate_instants), len(state.misfit.surfaces), width))
        self.pixel_rows, self.pixel_gradient = np.empty((0, width)), np.zeros(width)
        if state.model.transient:
            self._transient(method)
            return
        with state.model.solver.roughly():
            if method is JacobianMethod.ADJOINTS:
                self._by_adjoints()
            else:
                self._by_sensitivities()

    def _by_adjoints(self) -> None:
        state, count = self._state, self.sensors.shape[1]
        for number, unit in enumerate(np.eye(count)):
            self.sensors[0, number] = self.columns.row(state.pull(Table(unit[None])))
        for number in np.flatnonzero(state.misfit.rate_weights).tolist():
            unit = np.eye(len(state.misfit.surfaces))[[number]]
            self.rates[0, number] = self.columns.row(state.pull(Table(np.zeros((1, count)), None, unit)))

    def _by_sensitivities(self) -> None:
        if not (directions := list(self.columns.directions(self.columns.fields + self._others))):
            return
        tables = self._state.responses(directions)
        self._enter(tables, slice(len(tables)))
        if pixels := self._state.readings.pixels:
            rows = np.column_stack([table.pixels[0] for table in tables if table.pixels])
            self._compress_pixels([(pixels.weights[:, None] * rows, np.eye(len(tables)))])

    def _enter(self, tables: list[Table], span: slice) -> None:
        self.sensors[..., span] = np.stack([table.sensors for table in tables], axis=-1)
        if rates := [table.rates[self.rate_instants] for table in tables if table.rates is not None]:
            self.rates[..., span] = np.stack(rates, axis=-1)

    def _transient(self, method: JacobianMethod) -> None:
        state, columns, pixels = self._state, self.columns, self._state.readings.pixels
        # Constants, initial temperatures and properties' curves have few columns, and get exact sensitivities.
        directions = list(columns.directions(self._others))
        constants = state.responses(directions, rates=True) if directions else []
        width = max((columns.spans[key].stop for key in columns.field_keys), default=0)
        if columns.fields and method is JacobianMethod.REDUCED:
            self.reduced = Reduced(state, columns)
        reduced = self.reduced
        states = self._fields(reduced) if columns.fields else (np.empty((0, 0)) for _ in state.readings.times)
        if pixels:
            basis = reduced.basis if reduced else np.empty((state.model.space.owned, 0))
            if columns.fields and not reduced:
                basis = np.eye(state.model.space.size)
            seen = state.observer.vary(basis.T).T[state.observer.sensor_count :]
            others = (
                np.reshape([table.pixels[i] for table in constants if table.pixels], (len(constants), len(seen))).T
                for i in range(len(pixels.times))
            )
            self._compress_pixels(
                (
                    pixels.where_read(i, pixels.weights)[:, None] * np.hstack([seen, own]),
                    block_diag(change[:, :width], np.eye(len(constants))),
                )
                for i, (change, own) in enumerate(zip(*map(pixels.decorrelated, (states, others)), strict=True))
            )
        for _ in states:
            pass
        if constants:
            self._enter(constants, slice(width, width + len(constants)))

    def _fields(self, reduced: Reduced | None) -> Iterator[Array]:
        """Fills in the fields' columns, and yields the reduced state at each instant."""
        state, observer, model = self._state, self._state.observer, self._state.model
        own, lagged = observer.numbers[: observer.sensor_count], bool(observer.time_constants)
        rows = _zeros((len(model.moments), *self.sensors.shape[1:])) if lagged else self.sensors
        places, with_rates = np.full((2, len(model.moments)), -1)
        places[slice(None) if lagged else model.observed] = np.arange(len(rows))
        with_rates[model.observed[self.rate_instants]] = np.arange(len(self.rate_instants))
        basis = reduced.basis if reduced else np.eye(model.space.size)
        size, at_sensors = basis.shape[1], observer.vary(basis.T).T[: len(own)]
        yield np.zeros((size, self.columns.width))
        self._add_rates(state.trajectory.first, with_rates)
        runs = reduced.march(state.trajectory) if reduced else banded_basis.march(state.trajectory, self.columns)
        for (stretch, shapes, _), mix in joined_runs(runs, size):
            moments = np.arange(len(model.moments))[stretch.moments]
            kept = places[moments] >= 0
            found = mix((at_sensors @ shapes[kept]).reshape(-1, shapes.shape[2]))
            rows[places[moments][kept, None], own, : mix.width] = found.reshape(kept.sum(), len(own), mix.width)
            self._add_rates(stretch, with_rates, (shapes, mix))
            for shape in shapes[np.isin(moments, model.observed)] if state.readings.pixels else ():
                yield np.pad(mix(shape), ((0, 0), (0, self.columns.width - mix.width)))
        self.rates = total(self._comm, self.rates)
        self.sensors[:] = state.lag(total(self._comm, rows)) if lagged else total(self._comm, rows)

    def _add_rates(self, stretch: Stretch, places: Array, changes: tuple[Array, Mix] | None = None) -> None:
        """Fills in the heat rates' rows for a stretch, given the `changes` of its states as a run's shapes and mix."""
        if not (kept := places[stretch.moments] >= 0).any():
            return
        chosen = Stretch(stretch.moments, stretch.time[kept], stretch.state[kept])
        for number, (term, weight) in enumerate(HeatRates(self._state.model, chosen).terms):
            rows = pulled(self.columns, term, weight)
            if changes:
                shapes, mix = changes
                force = np.atleast_2d(term.pull_state(weight + np.zeros((*term.temperature.shape[:-1], 1))))
                force = force @ self.reduced.basis if self.reduced else force
                rows[:, : mix.width] += mix((force[:, None] @ shapes[kept])[:, 0])
            self.rates[places[stretch.moments][kept], number] = rows

    def _compress_pixels(self, factors: Iterable[tuple[Array, Array]]) -> None:
        """Compresses the pixels' weighed rows, which are given at each instant as the two factors of a product."""
        pixels, errors = self._state.readings.pixels, self._state.errors.pixels
        assert pixels and errors
        residuals = pixels.decorrelated(pixels.weights * errors[i] for i in range(len(pixels.times)))

        def blocks() -> Iterator[Array]:
            for (left, right), residual in zip(factors, residuals, strict=True):
                self.pixel_gradient += residual @ left @ right
                yield square_root(left.T @ left)[0] @ right

        self.pixel_rows = square_root(total(self._comm, gram(blocks(), self.columns.width)))[0]
        self.pixel_gradient = total(self._comm, self.pixel_gradient)


def copied(values: Array) -> Array:
    """Returns a copy, which is on the disk if it is large."""
    result = _zeros(values.shape)
    result[:] = values
    return result


def _zeros(shape: tuple[int, ...]) -> Array:
    if 8 * np.prod(shape) <= _IN_MEMORY_BYTES:
        return np.zeros(shape)
    with tempfile.TemporaryFile() as file:
        try:  # a page of a sparse file that the disk cannot hold would end the process with SIGBUS
            os.posix_fallocate(file.fileno(), 0, 8 * int(np.prod(shape)))
        except OSError:
            raise RunError(
                f"{tempfile.gettempdir()} has no room for the Jacobian. Set TMPDIR to a larger disk."
            ) from None
        return np.memmap(file, float, "w+", shape=shape)
