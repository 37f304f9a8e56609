"""Turns the amplitudes of an unknown's modes into its levels on the grid, and back, across the ranks.

Each mode is a product of one shape along each axis, so the transform is one small matrix for each axis.
"""

import math
from collections.abc import Sequence

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.runtime.parallel import Comm, share
from inverse_fem.runtime.stack import PETSc


def along_axes(matrices: Sequence[Array | None], values: Array, first: int = 0) -> Array:
    """Multiplies each axis of `values`, from number `first` on, by its matrix. None leaves an axis as it is."""
    for axis, matrix in enumerate(matrices, first):
        if matrix is not None:
            before, after = values.shape[:axis], values.shape[axis + 1 :]
            if math.prod(after) == 1:
                values = values.reshape(math.prod(before), matrix.shape[1]) @ matrix.T
            else:
                values = matrix @ values.reshape(math.prod(before), matrix.shape[1], math.prod(after))
            values = values.reshape(*before, len(matrix), *after)
    return values


class Fetch:
    """Fetches the `wanted` entries of a distributed array, of which this rank has `held` entries."""

    def __init__(self, comm: Comm, held: int, wanted: Array) -> None:
        self._shape = wanted.shape
        self._source = PETSc.Vec().createMPI((held, None), comm=comm)
        self._target = PETSc.Vec().createSeq(wanted.size)
        indices = PETSc.IS().createGeneral(wanted.ravel().astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._source, indices, self._target, None)
        indices.destroy()

    def __call__(self, values: Array) -> Array:
        self._source.array_w[:] = values.ravel()
        self._scatter.scatter(self._source, self._target)
        return self._target.array_r.reshape(self._shape).copy()

    def back(self, values: Array) -> Array:
        """Applies the transpose: it adds the values into the places from which they would be fetched."""
        self._target.array_w[:] = values.ravel()
        self._source.zeroEntries()
        self._scatter.scatter(self._target, self._source, addv=True, mode=True)
        return self._source.array_r.copy()


class Transform:
    """The transform between so many `modes` and so many `knots` along each axis.

    Each rank holds some `rows` of the modes, which run along their first axis, and some `columns` of the grid, which
    run over all its other axes, flattened.
    """

    def __init__(self, comm: Comm, modes: tuple[int, ...], knots: tuple[int, ...]) -> None:
        self._comm, self._knots = comm, knots
        self.rows = share(comm, modes[0])
        self.shape = (self.rows.stop - self.rows.start, *modes[1:])
        self._width = width = math.prod(knots[1:])
        self.columns = np.arange(width)[share(comm, width)]
        wanted = np.arange(modes[0])[:, None] * width + self.columns
        self._turn = Fetch(comm, self.shape[0] * width, wanted) if comm.size > 1 else None

    def to_grid(self, bases: Sequence[Array | None], modes: Array) -> Array:
        """Returns this rank's columns of the field that the amplitudes make. Each basis is knots x modes."""
        values = along_axes(bases[1:], modes.reshape(self.shape), 1).reshape(self.shape[0], self._width)
        return bases[0] @ (self._turn(values) if self._turn else values)

    def to_modes(self, bases: Sequence[Array | None], grid: Array) -> Array:
        """Applies the transpose of `to_grid`, which is not its inverse."""
        transposes = [None if basis is None else basis.T for basis in bases]
        values = transposes[0] @ grid.reshape(self._knots[0], len(self.columns))
        values = self._turn.back(values) if self._turn else values
        return along_axes(transposes[1:], values.reshape(self.shape[0], *self._knots[1:]), 1)

    def fetcher(self, flat: Array) -> Fetch:
        """Returns a `Fetch` of the entries with these flat indices in the whole grid."""
        starts = np.cumsum([0, *self._comm.allgather(len(self.columns))])
        row, column = np.divmod(flat, self._width)
        rank = np.searchsorted(starts, column, side="right") - 1
        place = starts[rank] * self._knots[0] + row * np.diff(starts)[rank] + column - starts[rank]
        return Fetch(self._comm, self._knots[0] * len(self.columns), place)

    def whole(self, grid: Array) -> Array:
        """Returns the whole grid on every rank, given this rank's columns."""
        return np.concatenate(self._comm.allgather(grid), axis=1).reshape(self._knots)
