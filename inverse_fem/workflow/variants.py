"""Solves the fitted case again on another mesh, with another step, and with other dimensions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.options import Mesh
from inverse_fem.case.shape import BuiltIn, OwnMesh
from inverse_fem.errors import InputError, RunError
from inverse_fem.grid import between
from inverse_fem.heat.misfit import HeatMisfit
from inverse_fem.heat.readings.table import Computed, Table
from inverse_fem.physics.heat_rates import HeatRates, surface_names
from inverse_fem.physics.solving import solve
from inverse_fem.physics.trajectory import Trajectory
from inverse_fem.physics.values.controls import Field
from inverse_fem.runtime.parallel import total
from inverse_fem.workflow.deriving import COARSER, derive, resized_mesh, with_halved_steps
from inverse_fem.workflow.experiment import Experiment

_LEAST_SIZE_RATIO = 1.15
"""Two meshes whose cell sizes differ by less than this ratio differ mostly by chance, which extrapolation would
magnify.
"""
_AFFORDABLE_NODES = 12_000
"""Up to about this many nodes an imported mesh is checked against a finer one, which bounds the cost of that."""
_AFFORDABLE_WALL_NODES = 40_000
"""Up to this many nodes a filmed thick wall is checked against a finer mesh, which bounds the cost of that."""
_MOST_PIXEL_VALUES = 2_000_000
"""The most pixels x instants that are kept of one solution, which then take 16 MB."""
_DIMENSION_STEP = 0.03
"""A finite difference changes a dimension by this part of it, or of the body's least extent.

That outweighs the noise of meshing again, and errs by about as much as itself.
"""
MOST_OF_A_DIMENSION = 0.02
"""No dimension's tolerance is more than this part of it.

Sheets, foils and coats are made, and measured, more finely than a machined part. The figure is an assumption.
"""


@dataclass(frozen=True)
class Outcome:
    """What a model predicts, or the difference between two models.

    `sensors` and `rates` cover all instants. `pixels` is some `instants` x all pixels, with NaN off the body.
    """

    sensors: Array
    rates: Array
    instants: Array
    pixels: Array

    def less(self, other: "Outcome", factor: float) -> "Outcome":
        """Returns factor x (this outcome - the other)."""
        sensors, rates, pixels = (
            factor * (getattr(self, n) - getattr(other, n)) for n in ("sensors", "rates", "pixels")
        )
        return Outcome(sensors, rates, self.instants, pixels)

    @property
    def size(self) -> float:
        """The root mean square over the sensors and the pixels, in K."""
        return float(np.sqrt(np.nanmean(np.hstack([self.sensors[self.instants], self.pixels]) ** 2)))

    def at(self, instants: Array, misfit: HeatMisfit) -> Table:
        """Returns the outcome as a table for a misfit with these instants. The pixels are interpolated in time."""
        pixels = misfit.readings.pixels

        def row(number: int) -> Array:
            assert pixels
            frame = between(self.instants, self.pixels, instants[number])
            return pixels.where_read(number, np.nan_to_num(frame[pixels.numbers]))

        return Table(self.sensors[instants], Computed(row) if pixels else None, self.rates[instants])


class Variants:
    """Solves variants of a fitted experiment, with the unknowns held at their fitted `levels`.

    `numerical` holds those errors of mesh and step that could be estimated, by Richardson's extrapolation.
    """

    def __init__(self, experiment: Experiment, trajectory: Trajectory, levels: Mapping[str, Array]) -> None:
        self._experiment, self._levels = experiment, levels
        self.numerical: dict[str, Outcome] = {}
        self._base, self._reference = experiment, _outcome(experiment, trajectory)
        for options in _other_meshes(experiment):
            # A coarser mesh may not hold a sensor or a small feature, and a script may make none.
            with suppress(InputError, RunError):
                other = derive(experiment, mesh=options)
                if (factor := _richardson_factor(experiment, other)) is None:
                    continue
                outcome = self._solved(other)
                self.numerical["mesh"] = self._reference.less(outcome, factor)
                if other.model.space.size < experiment.model.space.size:
                    self._base, self._reference = other, outcome
                break
        if time := experiment.case.time:
            factor = 2 if time.scheme == "implicit_euler" else 4 / 3
            with suppress(RunError):
                self.numerical["step"] = self._solved(with_halved_steps(self._base)).less(self._reference, factor)

    def errors(self) -> dict[str, float | None]:
        """Returns the errors of mesh and step at the readings, in K; None for one that could not be estimated."""
        names = ["mesh", "step"] if self._experiment.case.time else ["mesh"]
        return dict.fromkeys(names) | {name: outcome.size for name, outcome in self.numerical.items()}

    def changes(self) -> Iterator[tuple[str, Outcome]]:
        """Yields, by name, the change of the predictions from the mesh, the step and each dimension's tolerance."""
        yield from ((f"the {name}", outcome) for name, outcome in self.numerical.items())
        shape, tolerance = self._experiment.case.geometry, self._experiment.case.tolerances.dimension
        for key, value, changed in _dimensions(self._experiment) if tolerance and isinstance(shape, BuiltIn) else ():
            # A new mesh brings noise of its own, so the difference is taken over more than the tolerance.
            nudge = _DIMENSION_STEP * min(value, shape.extents()[0])  # type: ignore[attr-defined]
            for step in (nudge, -nudge):
                try:
                    outcome = self._solved(derive(self._base, geometry=changed(value + step)))
                except (InputError, RunError):
                    continue  # a sensor on the surface that has moved
                yield (
                    f"geometry.{key}",
                    outcome.less(self._reference, min(tolerance, MOST_OF_A_DIMENSION * value) / step),
                )
                break

    def _solved(self, variant: Experiment) -> Outcome:
        fields = {key: Field.of(control, self._levels[key]) for key, control in variant.controls.items()}
        variant = replace(variant, model=variant.model.given(fields), observer=variant.observer.given(fields))
        return _outcome(variant, solve(variant.model, checkpoints=0))


def _dimensions(experiment: Experiment) -> Iterator[tuple[str, float, Callable[[float], Any]]]:
    """Yields each dimension's key and value, and a function that returns the shape with another value.

    With a camera only those in depth count, since it sees the others for itself.
    """
    shape, thin = experiment.case.geometry, experiment.domain.body.model == "thin"

    def changed(key: str, value: float, place: int | None = None) -> Any:
        if place is None:
            return shape.model_copy(update={key: value})
        items = list(getattr(shape, key))
        items[place] = items[place].model_copy(update={"thickness": value}) if key == "layers" else value
        return shape.model_copy(update={key: tuple(items)})

    for key, given in shape:
        if (experiment.view and (thin or not key.startswith(("thickness", "layers", "inner_")))) or (
            thin and key == "thickness"
        ):
            continue
        for place, item in enumerate(given) if isinstance(given, tuple) else [(None, given)]:
            if isinstance(value := getattr(item, "thickness", item), float):
                yield key if place is None else f"{key}.{place + 1}", value, partial(changed, key, place=place)


def _other_meshes(experiment: Experiment) -> Iterator[Mesh]:
    """Yields the options for a second mesh, in the order in which to try them."""
    imported, space = isinstance(experiment.case.geometry, OwnMesh), experiment.model.space
    # A user's mesh of a few cells may be too coarse to be coarsened in proportion.
    few = imported and space.size * 2**experiment.domain.mesh.topology.dim < _AFFORDABLE_NODES
    # A thick wall keeps the detail of h in its temperature, and a coarser mesh would lose it between its nodes.
    thick = experiment.view and experiment.domain.sharing is not None and space.size < _AFFORDABLE_WALL_NODES
    yield from filter(None, (resized_mesh(experiment, factor) for factor in [2] * bool(few or thick) + [COARSER]))
    if imported and space.size < _AFFORDABLE_NODES:
        yield experiment.case.mesh.model_copy(update={"order": space.order + 1})


def _richardson_factor(own: Experiment, other: Experiment) -> float | None:
    """Returns the factor from two meshes' difference to the first one's error; None if they hardly differ.

    For elements of order p and a ratio r of the cell sizes, it is 1 / |r^(p + 1) - 1|.
    """
    order = own.model.space.order
    if other.model.space.order > order:
        return 1.0
    sizes = (own.domain.cell_count / other.domain.cell_count) ** (1 / own.domain.mesh.topology.dim)
    return 1 / abs(sizes ** (order + 1) - 1) if max(sizes, 1 / sizes) > _LEAST_SIZE_RATIO else None


def _outcome(experiment: Experiment, trajectory: Trajectory) -> Outcome:
    """Returns what the experiment's instruments would read along a trajectory, and its heat rates."""
    observer, comm, model = experiment.observer, experiment.comm, experiment.model
    count, own = len(experiment.records.sensors), observer.sensor_count
    most = max(_MOST_PIXEL_VALUES // len(observer.placed), 3)
    instants = np.unique(np.linspace(len(model.observed) - 1, 0, min(most, len(model.observed))).round().astype(int))
    sensors, rates = (np.zeros((len(model.moments), size)) for size in (count, len(surface_names(model.balance))))
    rows, kept = [], np.isin(model.instant_at, instants)
    for stretch in trajectory.stretches():
        if observer.time_constants or (model.instant_at[stretch.moments] >= 0).any():
            readings = observer.read(stretch.state)
            sensors[stretch.moments, observer.numbers[:own]] = readings[:, :own]
            rates[stretch.moments] = HeatRates(model, stretch, by_controls=False).values()
            rows.append(readings[kept[stretch.moments]])
    pixels = observer.gathered(np.vstack(rows))[:, count:]
    return Outcome(observer.lag(model)(total(comm, sensors)), total(comm, rates)[model.observed], instants, pixels)
