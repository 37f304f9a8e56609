"""The observation operator, from a temperature field to sensors and pixels, with its derivative and transpose."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from inverse_fem.arrays import Array
from inverse_fem.case.instruments import Sensor
from inverse_fem.case.values import Uncertain, Unknown, nominal
from inverse_fem.controls import Control, Gradient, Levels
from inverse_fem.geometry.locating import Locator
from inverse_fem.physics.direct import Model
from inverse_fem.physics.elements.space import Space
from inverse_fem.physics.instruments.lag import Lag
from inverse_fem.physics.instruments.placing import Placement, position, sensor_points
from inverse_fem.physics.values.controls import Field, Perturbation
from inverse_fem.physics.values.inputs import Fields, Input
from inverse_fem.runtime.stack import PETSc

_ON_A_FACE = 1e-10
"""A shape function below this is round-off, from a node off the face that a pixel sees, and is dropped."""
_NUDGE = 0.01
"""The step, in standard deviations, of the finite differences that give a reading's derivatives in position."""


class _Operator:
    """A distributed matrix from nodes to readings, on plain arrays with any first axis."""

    def __init__(self, space: Space, rows: sparse.csr_array, count: int) -> None:
        """Builds the matrix from `rows` in global numbering, of which this rank is to own `count`."""
        rows.eliminate_zeros()
        self._owned, self._local = space.owned, rows[:count] if space.comm.size == 1 else None
        if self._local is not None:
            self._local.indices, self._local.indptr = (
                a.astype(np.int32) for a in (self._local.indices, self._local.indptr)
            )
            self._transposed = self._local.T
            return
        entries, matrix = rows.tocoo(), PETSc.Mat().create(space.comm)
        matrix.setSizes(((count, None), (space.owned, None)))
        matrix.setType("aij")
        matrix.setPreallocationCOO(entries.row.astype(PETSc.IntType), entries.col.astype(PETSc.IntType))
        matrix.setValuesCOO(entries.data)
        self._matrix = PETSc.Mat().createAIJ(matrix.getSizes(), csr=matrix.getValuesCSR(), comm=space.comm)
        matrix.destroy()  # it keeps several indices for each entry
        self._nodes, self._readings = self._matrix.createVecs()

    def __call__(self, state: Array) -> Array:
        if self._local is not None:
            return _product(self._local, state)
        return _by_rows(self._matrix.mult, state[..., : self._owned], self._nodes, self._readings)

    def transpose(self, weight: Array) -> Array:
        if self._local is not None:
            return _product(self._transposed, weight)
        return _by_rows(self._matrix.multTranspose, weight, self._readings, self._nodes)


def _product(matrix: sparse.sparray, values: Array) -> Array:
    """Multiplies each row of values by the matrix. SciPy is quicker with a vector than with a single column."""
    return (matrix @ values[0])[None] if values.shape[:-1] == (1,) else (matrix @ values.T).T


def _by_rows(product: Callable[[Any, Any], None], values: Array, source: Any, target: Any) -> Array:
    result = np.empty((*values.shape[:-1], target.getLocalSize()))
    for row in np.ndindex(values.shape[:-1]):
        source.array_w[:] = values[row]
        product(source, target)
        result[row] = target.array_r
    return result


@dataclass(frozen=True)
class _Error:
    """An error of some sensors: an offset, or a shift in position with the readings' first two derivatives in it.

    These are for a unit of the control's value. That value is `level`, and `gain` is the slope of the control's link.
    """

    control: Control
    offset: Array
    shift: tuple[_Operator, _Operator] | None
    level: float = 0.0
    gain: float = 1.0

    def given(self, fields: Fields) -> "_Error":
        value, _, ((_, gain),) = Field.of(self.control).given(fields).at(0.0, np.zeros(1))
        return replace(self, level=np.asarray(value).item(), gain=np.asarray(gain).item())


class Observer:
    """Computes the readings of a temperature field.

    They are numbered with the sensors first, then the image row by row. `numbers` lists those that this rank holds.
    """

    def __init__(self, space: Space, locator: Locator, sensors: Sequence[Sensor], parts: Sequence[Placement]) -> None:
        self._space, self._locator, self._sensors = space, locator, sensors
        owner = np.concatenate([part.owner for part in parts])
        self.placed = owner >= 0
        self.numbers = np.flatnonzero(owner == space.comm.rank)
        self.sensor_count = int(np.count_nonzero(self.numbers < len(sensors)))
        self._row = np.empty(len(owner), dtype=int)
        self._row[np.argsort(np.where(self.placed, owner, space.comm.size), kind="stable")] = np.arange(len(owner))
        starts = np.cumsum([0] + [len(part.owner) for part in parts])
        self._sample = self._operator(
            sum(
                self._rows(p.reading + start, p.points, p.cells) * p.weight
                for p, start in zip(parts, starts, strict=False)
            )
        )
        stated = [0.0 if isinstance(sensor.offset, Unknown) else nominal(sensor.offset) for sensor in sensors]
        self._offset = self._on_sensors(np.array(stated))
        self._errors = list(self._uncertain(parts[0]))
        self._at_sensors, self.time_constants = parts[0], dict[int, Input]()
        self._gradients = cache(self._gradient_operators)  # made when first needed, and shared with every copy

    @property
    def controls(self) -> dict[str, Control]:
        """The controls of the sensors' own errors, which leave the body's temperatures as they are."""
        return {error.control.key: error.control for error in self._errors}

    def with_offsets(self, offsets: Mapping[int, Control]) -> "Observer":
        """Returns the observer whose sensors have these unknown offsets, by their numbers."""
        other, units = copy.copy(self), np.eye(len(self._sensors))
        other._errors = self._errors + [_Error(own, self._on_sensors(units[n]), None) for n, own in offsets.items()]
        return other

    def lagging(self, time_constants: dict[int, Input]) -> "Observer":
        """Returns the observer whose sensors have these time constants, by their numbers."""
        other = copy.copy(self)
        other.time_constants = time_constants
        return other

    def given(self, fields: Fields) -> "Observer":
        """Returns the observer as it is when the controls have these fields."""
        other = self.lagging({number: value.given(fields) for number, value in self.time_constants.items()})
        other._errors = [error.given(fields) for error in self._errors]
        return other

    def lag(self, model: Model) -> Lag:
        return Lag(self.time_constants, model.moments, model.observed)

    def slopes(self, state: Array) -> Iterator[Array]:
        """Yields the temperature's derivative along each of the mesh's axes, at this rank's sensors."""
        return (operator(state)[..., : self.sensor_count] for operator in self._gradients())

    def _gradient_operators(self) -> list[_Operator]:
        placed, nudge = self._at_sensors, 1e-7 * np.ptp(self._space.domain.bounds())
        moves = nudge * np.eye(placed.points.shape[1])
        rows = ([self._rows(placed.reading, placed.points + way, placed.cells) for way in (m, -m)] for m in moves)
        return [self._operator((ahead - behind) / (2 * nudge)) for ahead, behind in rows]

    def read(self, state: Array) -> Array:
        """Returns this rank's readings of a state, before any lag."""
        readings = self._sample(state) + self._offset
        for error in self._errors:
            if level := error.level:
                readings += level * self._slope(error, state, level / 2)
        return readings

    def vary(self, change: Array) -> Array:
        """Returns the change of the readings for a change of the temperatures."""
        readings = self._sample(change)
        for level, first, second in self._shifts():
            readings += level * first(change) + level**2 / 2 * second(change)
        return readings

    def vary_errors(self, state: Array, direction: Levels) -> Array:
        """Returns the change of the readings for a change of the sensors' offsets and positions."""
        errors = (error for error in self._errors if error.control.key in direction)
        changes = (direction[e.control.key][0, 0] * e.gain * self._slope(e, state, e.level) for e in errors)
        return sum(changes, np.zeros((*state.shape[:-1], len(self.numbers))))

    def pull(self, weight: Array) -> Array:
        """Applies the transpose of `vary` to weights on the readings."""
        force = self._sample.transpose(weight)
        for level, first, second in self._shifts():
            force += level * first.transpose(weight) + level**2 / 2 * second.transpose(weight)
        return force

    def pull_errors(self, state: Array, weight: Array, gradient: Gradient) -> None:
        """Adds the transpose of `vary_errors`, applied to weights on the readings, to the gradient."""
        for error in self._errors:
            gradient.of(error.control)[:] += error.gain * np.sum(weight * self._slope(error, state, error.level))

    def _shifts(self) -> Iterator[tuple[float, _Operator, _Operator]]:
        return ((e.level, *e.shift) for e in self._errors if e.shift and e.level)

    def _slope(self, error: _Error, state: Array, level: float) -> Array:
        return error.shift[0](state) + level * error.shift[1](state) if error.shift else error.offset

    def _on_sensors(self, values: Array) -> Array:
        spread = np.zeros(len(self.numbers))
        spread[: self.sensor_count] = values[self.numbers[: self.sensor_count]]
        return spread

    def _uncertain(self, placed: Placement) -> Iterator[_Error]:
        spreads: dict[tuple[str, str], Array] = {}
        for number, sensor in enumerate(self._sensors):
            for field, value in sensor:
                if isinstance(value, Uncertain) and value.spread and field != "time_constant":
                    owner = f"probe.{sensor.probe}" if sensor.probe else f"sensor.{sensor.name}"
                    std = value.spread * (abs(value.value) if value.relative else 1)
                    spreads.setdefault((owner, field), np.zeros(len(self._sensors)))[number] = std
        body = self._space.domain.body
        for (owner, field), stds in spreads.items():
            control = Perturbation(f"{owner}.{field}", float(stds.max()))
            if field == "offset":
                yield _Error(control, self._on_sensors(stds), None)
                continue
            rows = []
            for nudge in (-_NUDGE, 0, _NUDGE):
                places = [position(sensor, body) for sensor in self._sensors]
                for number in np.flatnonzero(stds).tolist():
                    places[number][field] += nudge * stds[number]
                rows.append(self._rows(placed.reading, sensor_points(places, body)[placed.reading], placed.cells))
            slope, curvature = (rows[2] - rows[0]) / (2 * _NUDGE), (rows[2] - 2 * rows[1] + rows[0]) / _NUDGE**2
            yield _Error(control, self._offset[:0], (self._operator(slope), self._operator(curvature)))

    def _rows(self, readings: Array, points: Array, cells: Array) -> sparse.csr_array:
        """Returns the shape functions at some points, as rows in global numbering."""
        space = self._space
        shape = len(self._row), space.size
        if not len(points):
            return sparse.csr_array(shape)
        element = space.functions.element.basix_element
        values = element.tabulate(0, self._locator.reference(points, cells))[0, ..., 0]
        values[np.abs(values) < _ON_A_FACE] = 0
        columns = space.index_map.local_to_global(space.functions.dofmap.list[cells].ravel())
        return sparse.csr_array((values.ravel(), (np.repeat(self._row[readings], values.shape[1]), columns)), shape)

    def _operator(self, rows: Any) -> _Operator:
        return _Operator(self._space, rows, len(self.numbers))
