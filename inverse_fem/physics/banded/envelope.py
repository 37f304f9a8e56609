"""Orders the nodes so that a balance's matrices have a narrow envelope, and lays out their entries for the kernel."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from inverse_fem.arrays import Array
from inverse_fem.physics.balance import Balance
from inverse_fem.physics.linearisation import Block


class Envelope:
    """`indices` are the arrays of kernel.c's `System`, by name. `entries` are each block's values, in that layout."""

    def __init__(self, balance: Balance) -> None:
        size = balance.space.size
        blocks = [block for part in balance.parts for block in part.reach]
        reach = sum((abs(block.matrix) for block in blocks), sparse.eye_array(size))
        pattern = sparse.csr_array(reach + reach.T)
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        pattern = pattern[order][:, order].sorted_indices()
        rows, columns = pattern.tocoo().coords
        widths = np.arange(size) - columns[pattern.indptr[:-1]]
        ends, outer, inner = np.cumsum(widths), np.maximum(rows, columns), np.minimum(rows, columns)
        in_a_triangle = ends[outer] - (outer - inner) + ends[-1] * (columns > rows)
        indices = {
            "order": order,
            "fixed": np.isin(order, balance.fixed),
            "row_ends": pattern.indptr,
            "rows": rows,
            "columns": columns,
            "diagonal": np.flatnonzero(rows == columns),
            "envelope": np.r_[0, ends],
            "slots": np.where(rows == columns, 2 * ends[-1] + rows, in_a_triangle),
        }
        self.indices = {name: np.ascontiguousarray(values, dtype=np.intc) for name, values in indices.items()}
        self.entries: dict[Block, Array] = {block: block.matrix[order[rows], order[columns]] for block in blocks}
        self.solves_in_a_factorisation = int(widths @ widths / (4 * ends[-1] + size))
