"""Orders the nodes so that a balance's matrices have sparse factors, and lays out their entries for the kernel."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from inverse_fem.arrays import Array
from inverse_fem.physics.balance import Balance
from inverse_fem.physics.linearisation import Block


class Pattern:
    """`indices` are the arrays of kernel.c's `System`, by name. `entries` are each block's values, in that layout."""

    def __init__(self, balance: Balance) -> None:
        size = balance.space.size
        blocks = [block for part in balance.parts for block in part.reach]
        reach = sum((abs(block.matrix) for block in blocks), sparse.eye_array(size))
        pattern = sparse.csr_array(reach + reach.T)
        order, filled = _factorised(pattern)
        pattern = pattern[order][:, order].sorted_indices()
        (rows, columns), (filled_rows, filled_columns) = pattern.tocoo().coords, filled.tocoo().coords
        indices = {
            "order": order,
            "fixed": np.isin(order, balance.fixed),
            "row_ends": pattern.indptr,
            "rows": rows,
            "columns": columns,
            "diagonal": np.flatnonzero(rows == columns),
            "factor_ends": filled.indptr,
            "factor_columns": filled_columns,
            "pivots": np.flatnonzero(filled_rows == filled_columns),
            "slots": np.searchsorted(filled_rows * np.int64(size) + filled_columns, rows * np.int64(size) + columns),
        }
        self.indices = {name: np.ascontiguousarray(values, dtype=np.intc) for name, values in indices.items()}
        self.entries: dict[Block, Array] = {block: block.matrix[order[rows], order[columns]] for block in blocks}
        right_of_the_pivot = filled.indptr[1:] - indices["pivots"] - 1
        self.solves_in_a_factorisation = int(right_of_the_pivot @ right_of_the_pivot / (filled.nnz + pattern.nnz))


def _factorised(pattern: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """Returns a minimum-degree order of the nodes, and the pattern of the LU factors in that order.

    Both come from factorising the graph's Laplacian, in which no entry of the factors cancels.
    """
    links = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr))
    laplacian = sparse.csc_array(sparse.diags_array(links.sum(axis=1) + 1e-3) - links)
    factors = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c), sparse.csr_array(abs(factors.L) + abs(factors.U)).sorted_indices()
