"""Value and gradient, and a whole inversion, beside dolfinx-adjoint."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

import inverse_fem
from benchmarks import peer
from benchmarks.cases import CHANGING, DURATION, NOISE, filmed, plate
from inverse_fem.arrays import Array
from inverse_fem.case.expressions import parse
from inverse_fem.data.records import load_records
from inverse_fem.grid import Axis, Grid
from inverse_fem.links import Link
from inverse_fem.physics.solving import solve
from inverse_fem.physics.values.controls import Field
from inverse_fem.runtime.stack import MPI
from inverse_fem.workflow.experiment import Experiment, set_up
from inverse_fem.workflow.problem import misfit_of

type Objective = Callable[[Array], tuple[float, Array]]

_KEY, _STEP = "surface.faces.h", 0.1


def _keys(folder: Path, columns: int, steps: int) -> dict[str, Any]:
    """Pixels are centred on the nodes, so that the peer can take the frames as nodal data."""
    keys, pixel = plate(columns, round(DURATION / _STEP) + 1, in_time=True), 0.08 / columns
    keys["camera"] |= {"origin": [-pixel / 2] * 2, "noise": NOISE}
    keys = filmed(folder / f"peer-{columns}", keys, CHANGING)
    time = {"scheme": "implicit_euler", "step": _STEP, "end": _STEP * steps}
    return keys | {"time": keys["time"] | time, "mesh": {"size": pixel}}


def _experiment(keys: dict[str, Any]) -> Experiment:
    return set_up(load_records(inverse_fem.Case(**keys), need_readings=True), MPI.COMM_WORLD)


def _nodal_data(experiment: Experiment) -> tuple[Array, Array]:
    film = experiment.records.film
    assert film
    rows, columns = (index.astype(int) for index in film.view.to_image(experiment.model.space.points))
    data = np.array([film.frame(i)[rows, columns] for i in range(1, len(film.times))])
    return np.nan_to_num(data), np.isfinite(data[0]) / NOISE**2


def _ours_on_nodes(experiment: Experiment, data: Array, weights: Array) -> Objective:
    """The peer's own objective, through our direct and adjoint problems."""
    control = experiment.controls[_KEY]
    grid = Grid((*control.grid.space, Axis("t", 0.0, _STEP * len(data), len(data) + 1)))
    control = control.changed(grid, Link())

    def objective(h: Array) -> tuple[float, Array]:
        trajectory = solve(experiment.model.given({_KEY: Field(control, np.vstack([h[:1], h]))}))
        value = sum(weights @ (state - data[i - 1]) ** 2 / 2 for i, _, state in trajectory.observed() if i)
        gradient = trajectory.adjoint(
            lambda at, _: (
                weights * (at.state - data[at.moments.start - 1 : at.moments.stop - 1]) if at.moments.start else None
            )
        )
        return float(value), gradient[_KEY][1:]

    return objective


def _best_time(work: Callable[[int], object], repeats: int) -> float:
    times = []
    for repeat in range(repeats):
        start = time.process_time()
        work(repeat)
        times.append(time.process_time() - start)
    return min(times)


def gradients(folder: Path) -> Iterator[str]:
    peer.install(folder / "peer")
    yield (
        "| nodes | ours, ms per step | peer, ms per step | peer's best solver | speed-up | gradients differ by | "
        "ours with pixels and modes, ms |"
    )
    yield "|---|---|---|---|---|---|---|"
    for columns in (40, 160, 320):
        yield _gradient_row(_experiment(_keys(folder, columns, 20)))


def _gradient_row(experiment: Experiment) -> str:
    space, steps = experiment.model.space, len(experiment.model.steps)
    misfit, (data, weights) = misfit_of(experiment), _nodal_data(experiment)
    noise = np.random.default_rng(0).standard_normal(misfit.parameters.size)

    whole = _best_time(lambda repeat: misfit.evaluate(1e-5 * (repeat + 1) * noise).gradient, 4)
    h = parse(CHANGING)({**experiment.sought[_KEY].patch.coordinates, "t": experiment.records.instants[1:, None]}) * 1.2
    times = {}
    for solver in peer.SOLVERS:
        other = peer.Peer(space, _STEP, data, weights, solver)
        times[solver] = _best_time(lambda repeat, other=other: other.value_and_gradient(h + repeat), 2)  # type: ignore[misc]
    same = _ours_on_nodes(experiment, data, weights)
    ours = _best_time(lambda repeat: same(h + repeat), 4)
    theirs, gradient = other.value_and_gradient(h)[1], same(h)[1]
    best, gap = min(times, key=lambda solver: times[solver]), np.linalg.norm(gradient - theirs) / np.linalg.norm(theirs)
    return (
        f"| {space.size:,} | {1e3 * ours / steps:.2f} | {1e3 * times[best] / steps:.1f} | {best} | "
        f"{times[best] / ours:.1f} | {gap:.0e} | {1e3 * whole / steps:.2f} |"
    )


def inversion(folder: Path) -> Iterator[str]:
    peer.install(folder / "peer")
    keys = _keys(folder, 40, 50)
    inverse_fem.estimate(inverse_fem.Case(**keys | {"inversion": {"max_iterations": 1}}))  # loads the libraries
    start = time.process_time()
    stamps: list[float] = []
    result = inverse_fem.estimate(inverse_fem.Case(**keys), progress=lambda _: stamps.append(time.process_time()))
    ours, fitting = time.process_time() - start, stamps[-1] - start  # the last line announces the bands
    experiment = _experiment(keys)
    space, (data, weights) = experiment.model.space, _nodal_data(experiment)
    places = {"x": space.points[:, 0], "y": space.points[:, 1], "t": experiment.records.instants[1:, None]}
    truth = parse(CHANGING)(places)
    stiffness = experiment.model.balance.conduction[0].reach[0].matrix
    stiffness = stiffness / stiffness.diagonal().max() * 4

    def error(h: Array) -> float:
        return float(100 * np.linalg.norm(h.reshape(truth.shape) - truth) / np.linalg.norm(truth))

    def search(misfit: Objective, in_space: float, in_time: float, enough: float) -> list[float]:
        """L-BFGS with first-order Tikhonov terms. Returns the error at each iteration."""
        errors = []

        def objective(flat: Array) -> tuple[float, Array]:
            h = flat.reshape(truth.shape)
            value, gradient = misfit(h)
            penalty = in_space * (stiffness @ h.T).T - in_time * np.diff(np.pad(h, ((1, 1), (0, 0)), "edge"), 2, axis=0)
            return value + np.sum(h * penalty) / 2, (gradient + penalty).ravel()

        def watch(intermediate_result: Any) -> None:
            errors.append(error(intermediate_result.x))
            if errors[-1] <= enough:
                raise StopIteration

        minimize(
            objective,
            np.full(truth.size, 50.0),
            jac=True,
            method="L-BFGS-B",
            callback=watch,
            options={"maxiter": 250, "ftol": 0},
        )
        return errors

    # The peer is handed the weights that suit the truth best; our faster solver finds them for it.
    fast, own_error = _ours_on_nodes(experiment, data, weights), error(result.sample(**places)["faces.h"])
    trials = {(a, b): min(search(fast, a, b, 0)) for a in (0.001, 0.01, 0.1) for b in (1, 10)}
    chosen = min(trials, key=lambda pair: trials[pair])
    start = time.process_time()
    other = peer.Peer(space, _STEP, data, weights, "CG and ICC")
    errors = search(other.value_and_gradient, *chosen, enough=max(own_error, 1.05 * trials[chosen]))
    theirs = time.process_time() - start
    iterations = result.summary["iterations"]
    yield "| 1,353 nodes, 50 steps | error in h | iterations | CPU seconds | speed-up |"
    yield "|---|---|---|---|---|"
    yield f"| peer, given the best weights {chosen} | {errors[-1]:.2f} % | {len(errors)} | {theirs:.1f} | |"
    for label, seconds in (("to convergence", fitting), ("with both bands and the checks", ours)):
        yield f"| ours, {label} | {own_error:.2f} % | {iterations} | {seconds:.1f} | {theirs / seconds:.0f} |"
