"""The sensitivity problem for every knot of the unknown fields at once, on a small basis.

The basis spans the body's response at a range of time scales (a rational Krylov space), so that a step costs the
same whatever the mesh. It serves the evidence, the band and the preconditioner; gradients stay exact.
"""

import math
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import lapack

from inverse_fem.arrays import Array, Nodal
from inverse_fem.inversion.dense.columns import Columns
from inverse_fem.inversion.misfit import State
from inverse_fem.physics.heat_rates import HeatRates
from inverse_fem.physics.linearisation import Block, ControlDerivative, Linearisation
from inverse_fem.physics.trajectory import Stretch, Trajectory
from inverse_fem.runtime.parallel import Comm, total

WHOLE_SPACE_BELOW = 150
_SCALE_RATIO = 6.0
_DROPPED_BELOW = 2e-3
_LARGEST_BASIS, _MOST_SNAPSHOTS = 400, 1200
_LEAST_RUN = 32
_NEW_SHAPE, _MOST_SHAPES = 1e-3, 60
"""The part of a set of weights that those met before may leave unexplained, and how many are remembered."""


class _Projection:
    """left x diag(weights) x right. In a run the weights keep to a few shapes, whose products are made once each."""

    def __init__(self, comm: Comm, left: Array, right: Array) -> None:
        self._comm, self._left, self._right = comm, left, right
        self._shapes, self._products = np.empty((0, len(right))), np.empty((0, len(left), len(left)))
        self._exact = len(left) >= comm.allreduce(len(right)) / 2

    def __call__(self, weights: Array) -> Array:
        parts = total(self._comm, self._shapes @ weights)
        rest = weights - parts @ self._shapes
        result, size = np.tensordot(parts, self._products, 1), math.sqrt(total(self._comm, rest @ rest))
        if size > (1e-12 if self._exact else _NEW_SHAPE) * np.linalg.norm(parts):
            nodes = np.flatnonzero(rest) if 2 * np.count_nonzero(rest) < len(rest) else slice(None)
            product = total(self._comm, self._left[:, nodes] @ (rest[nodes, None] * self._right[nodes]))
            result += product
            if len(parts) < (1 if self._exact else _MOST_SHAPES):
                self._shapes, self._products = (
                    np.vstack([self._shapes, rest / size]),
                    np.vstack([self._products, [product / size]]),
                )
        return result


class _Run:
    """Steps in which few columns act. Its shapes are a unit change of the first state, then those columns."""

    def __init__(self, carried: Array) -> None:
        self._carried, self._own = carried, len(carried) * bool(carried.size)
        self.acting: dict[int, int] = {}
        self._mix = carried[: self._own]

    def load(self, forces: list[tuple[slice, Array]]) -> Array:
        for columns, _ in forces:
            if columns.start not in self.acting:
                self.acting |= {
                    c: self._own + len(self.acting) + i for i, c in enumerate(range(columns.start, columns.stop))
                }
        load = np.zeros((len(self._carried), self._own + len(self.acting)))
        for columns, force in forces:
            load[:, self.acting[columns.start] :][:, : force.shape[1]] += force
        return load

    def mix(self) -> Array:
        """Shapes x the columns that have acted so far."""
        if len(self._mix) < self._own + len(self.acting):
            self._mix = np.zeros((self._own + len(self.acting), max(self._carried.shape[1], max(self.acting) + 1)))
            self._mix[: self._own, : self._carried.shape[1]] = self._carried[: self._own]
            self._mix[list(self.acting.values()), list(self.acting)] = 1
        return self._mix


class Reduced:
    """Serves any Jacobian of one misfit, as the basis hardly depends on the point.

    The basis is zero where temperatures are imposed, except for its last vectors, which span the changes that unknown
    ones can make there. Their amplitudes are imposed in turn, and only the `_free` ones are solved for.
    """

    def __init__(self, state: State, columns: Columns) -> None:
        self._columns, self._space = columns, state.model.space
        self._knots = {control.key: columns.knots[control.key] for control in columns.fields}
        with state.model.solver.roughly():
            lifts = self._lifts(state)
            self.basis = np.hstack([self._basis(state, lifts), lifts])
        self._free = (np.arange(self.basis.shape[1]) < self.basis.shape[1] - lifts.shape[1])[:, None]
        self._ghosted = np.column_stack([self._space.with_ghosts(column) for column in self.basis.T])
        self._blocks: WeakKeyDictionary[Block, _Projection] = WeakKeyDictionary()
        self._surfaces = _Projection(self._space.comm, self.basis.T, self.basis)

    def march(self, trajectory: Trajectory) -> Iterator[tuple[Stretch, Array, Array]]:
        """As `banded_basis.march`, on the basis and a step at a time."""
        size, model = self.basis.shape[1], trajectory.model
        storage, flow = model.terms(model.start, trajectory.initial)
        capacity, outflow = self._project(storage), self._project(flow)
        run, imposed = _Run(np.zeros((size, 0))), np.eye(size) * ~self._free
        state, forces = np.zeros((size, 0)), list[tuple[slice, Array]]()
        for moment, (step, states) in enumerate(trajectory.forwards(), 1):
            if len(run.acting) > max(size, _LEAST_RUN, 2 * sum(force.shape[1] for _, force in forces)):
                run, state = _Run(state @ run.mix()), np.eye(size)
            heats = [capacity @ state]
            for stage, temperature in zip(step.stages, states[1:], strict=True):
                before, (storage, flow) = flow, model.terms(stage.time, temperature)
                forces = self._forces(flow, -stage.weight)
                forces += self._forces(before, -stage.explicit) if stage.explicit else []
                forces += self._on_basis(flow, model.balance.imposed_derivatives(flow), 1.0)
                load = run.load(forces)
                for factor, past in zip(stage.history, heats, strict=True):
                    load[:, : past.shape[1]] += factor * past
                if stage.explicit:
                    load[:, : state.shape[1]] -= stage.explicit * outflow @ state
                capacity, outflow = self._project(storage), self._project(flow)
                state = lapack.dgesv(capacity + stage.weight * outflow + imposed, load)[2]
                heats += [capacity @ state] if stage is not step.stages[-1] else []
            yield Stretch.single(moment, stage.time, temperature), state[None], run.mix()

    def _project(self, term: Linearisation) -> Array:
        matrix: Array = np.zeros((self.basis.shape[1],) * 2)
        for block, slope in term.blocks:
            if block not in self._blocks:
                self._blocks[block] = _Projection(
                    self._space.comm, (block.matrix.T @ self.basis).T.copy(), self._ghosted
                )
            matrix += self._blocks[block](np.broadcast_to(slope, len(self._ghosted)))
        return self._free * (matrix if isinstance(term.diagonal, float) else matrix + self._surfaces(term.diagonal))

    def _forces(self, flow: Linearisation, factor: float) -> list[tuple[slice, Array]]:
        return self._on_basis(flow, flow.control_derivatives, factor * self._free)

    def _on_basis(
        self, flow: Linearisation, derivatives: list[ControlDerivative], factor: Nodal
    ) -> list[tuple[slice, Array]]:
        """Projects derivatives on the basis, and returns the columns that act with their loads times a factor."""
        forces = []
        for derivative in derivatives:
            control = derivative.control
            if control.key not in self._knots:
                continue
            felt, start, count = (
                derivative.pull(self._ghosted.T),
                self._columns.spans[control.key].start,
                len(self._knots[control.key]),
            )
            if control.varies_with_temperature:
                force = np.zeros((count * control.grid.depth, len(felt)))
                for columns, shares in zip(*(own[0].T for own in self._columns.shares(flow, derivative)), strict=True):
                    np.add.at(force, columns - start, (shares * felt).T)
                forces.append((slice(start, start + len(force)), factor * total(self._space.comm, force).T))
                continue
            force = np.zeros((count, len(felt)))
            if control.grid.space:
                force[np.searchsorted(self._knots[control.key], control.knots)] = control.spread.T @ felt.T
            else:
                force[0] = felt.sum(axis=1)
            force = factor * total(self._space.comm, force).T
            stencil = control.stencil(flow.time, flow.temperature[derivative.nodes])
            forces += [
                (slice(start + knot * count, start + (knot + 1) * count), weight * force) for knot, weight in stencil
            ]
        return forces

    def _lifts(self, state: State) -> Array:
        """Returns vectors that span the changes of the unknown imposed temperatures, and are orthonormal on those.

        Each is continued into the body as the run would carry it. A sudden drop to zero would magnify any error.
        """
        model, space = state.model, self._space
        storage, flow = model.terms(model.start, state.trajectory.initial)
        derivatives = (own._replace(gain=1.0) for own in model.balance.imposed_derivatives(flow))
        if not (loads := [load for derivative in derivatives for load in self._knot_loads(derivative)]):
            return np.empty((self._space.owned, 0))
        lifts, duration = _orthonormal(space.comm, np.array(loads)), model.steps[-1].stages[-1].time - model.start
        model.solver.update(storage, flow, duration)
        for lift in lifts.T:
            ghosted = space.with_ghosts(lift)
            lift -= model.solver.solve(storage.vary(ghosted, {}) + duration * flow.vary(ghosted, {}))
        return lifts

    def _basis(self, state: State, lifts: Array) -> Array:
        space, model = self._space, state.model
        shortest = np.median([step.stages[0].weight for step in model.steps]) / 2
        longest = model.steps[-1].stages[-1].time - model.start
        scales = np.geomspace(shortest, longest, math.ceil(math.log(longest / shortest, _SCALE_RATIO)) + 1)
        by_sensor = space.comm.allreduce(len(state.observer.numbers) - state.observer.sensor_count) == 0
        count = len(state.observer.placed) if by_sensor else sum(map(len, self._knots.values()))
        if space.size < max(WHOLE_SPACE_BELOW, min(5 * count, 2 * _LARGEST_BASIS)):
            columns = np.eye(space.owned, space.size, space.first)
            columns[model.balance.fixed] = 0
            return columns[:, total(space.comm, columns.sum(axis=0)) > 0]
        random, most = np.random.default_rng(0), _MOST_SNAPSHOTS // (3 * len(scales))
        chosen = set(np.round(np.array([0.05, 0.4, 1]) * (len(model.steps) - 1)))
        snapshots = []
        for number, (step, states) in enumerate(state.trajectory.forwards()):
            if number in chosen:
                storage, flow = model.terms(step.stages[-1].time, states[-1])
                loads = (
                    [*_sensor_loads(state), *_rate_loads(state, step.stages[-1].time, states[-1])]
                    if by_sensor
                    else [x for derivative in flow.control_derivatives for x in self._knot_loads(derivative)]
                )
                for lift in () if by_sensor else lifts.T:
                    loads += [term.vary(space.with_ghosts(lift), {}) for term in (storage, flow)]
                for scale in scales:
                    model.solver.update(storage, flow, float(scale))
                    mixed = random.standard_normal((most, len(loads))) @ np.array(loads) if len(loads) > most else loads
                    snapshots += [model.solver.solve(load, by_sensor) for load in mixed]
        return _orthonormal(space.comm, np.array(snapshots))

    def _knot_loads(self, derivative: ControlDerivative) -> Iterator[Array]:
        control = derivative.control
        for knot in self._knots.get(control.key, ()):
            load = np.zeros(self._space.owned)
            load[derivative.nodes] = derivative.gain * (control.spread @ (1.0 * (control.knots == knot)))
            yield derivative.through.apply(self._space.with_ghosts(load)) if derivative.through else load


def _orthonormal(comm: Comm, vectors: Array) -> Array:
    """Returns orthonormal columns that span these rows, without the directions that the rows hardly have."""
    gram = total(comm, vectors @ vectors.T)
    norms = np.sqrt(np.diag(gram)) + 1e-300
    values, mixes = np.linalg.eigh(gram / norms / norms[:, None])
    kept = np.flatnonzero(values > _DROPPED_BELOW**2)[-_LARGEST_BASIS:]
    return vectors.T @ comm.bcast(mixes[:, kept] / np.sqrt(values[kept]) / norms[:, None])


def _sensor_loads(state: State) -> Iterator[Array]:
    observer = state.observer
    return (observer.pull(1.0 * (observer.numbers == number)) for number in range(len(observer.placed)))


def _rate_loads(state: State, time: float, temperature: Array) -> Iterator[Array]:
    terms = HeatRates(state.model, Stretch.single(0, time, temperature)).terms
    return (term.pull_state(weight) for term, weight in terms)
