"""Products of sparse matrices whose results are dense.

Neighbouring rows, such as those of one run, use the same few columns. On those columns alone they are nearly full, and
a dense product is then many times as fast as a sparse one. The products here decide that band by band.
"""

import numpy as np
from scipy import sparse

from multilat.arrays import Floats, row_blocks

_BAND_ROWS = 500
_GAIN_OVER_MIXED = 16  # operations of a dense product in the time of one of a sparse matrix by a dense one
_GAIN_OVER_SPARSE = 80  # the same against two sparse matrices


class _Band:
    """Some rows of a matrix, on the columns that they use."""

    def __init__(self, matrix: sparse.csr_array, rows: slice) -> None:
        starts = matrix.indptr[rows.start : rows.stop + 1]
        entries = slice(starts[0], starts[-1])
        used = np.zeros(matrix.shape[1], dtype=bool)
        used[matrix.indices[entries]] = True
        self.columns = np.flatnonzero(used)
        places = (np.cumsum(used, dtype=starts.dtype) - 1).take(matrix.indices[entries])
        shape = len(starts) - 1, len(self.columns)
        self.sparse = sparse.csr_array((matrix.data[entries], places, starts - starts[0]), shape=shape)
        self.filled = self.sparse.nnz / max(shape[0] * shape[1], 1)

    def beside_dense(self) -> Floats | sparse.csr_array:
        """Return the band in the form that is quicker to multiply with a dense matrix."""
        return self.sparse.toarray() if self.filled * _GAIN_OVER_MIXED > 1 else self.sparse


def scaled_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    """Return a matrix with each row multiplied by its factor."""
    entries = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def stored_in_full(matrix: Floats) -> sparse.csr_array:
    """Return a dense matrix as a sparse one, without the slow search for its zeros."""
    n_rows, n_columns = matrix.shape
    places = np.tile(np.arange(n_columns, dtype=np.int32), n_rows), n_columns * np.arange(n_rows + 1)
    return sparse.csr_array((matrix.ravel(), *places), shape=matrix.shape)


def times(left: sparse.csr_array, right: Floats) -> Floats:
    """Return ``left @ right`` for a dense ``right``."""
    result = np.empty((left.shape[0], right.shape[1]))
    for rows in row_blocks(left.shape[0], _BAND_ROWS):
        band = _Band(left, rows)
        result[rows] = band.beside_dense() @ right[band.columns]
    return result


def transposed_times(left: sparse.csr_array, right: Floats) -> Floats:
    """Return ``left.T @ right`` for a dense ``right``."""
    result = np.zeros((left.shape[1], right.shape[1]))
    for rows in row_blocks(left.shape[0], _BAND_ROWS):
        band = _Band(left, rows)
        result[band.columns] += band.beside_dense().T @ right[rows]
    return result


def transposed_product(left: sparse.csr_array, right: sparse.csr_array) -> Floats:
    """Return ``left.T @ right`` for two sparse matrices."""
    result = np.zeros((left.shape[1], right.shape[1]))
    for rows in row_blocks(left.shape[0], _BAND_ROWS):
        first = _Band(left, rows)
        second = first if right is left else _Band(right, rows)
        if first.filled * second.filled * _GAIN_OVER_SPARSE > 1:
            dense = first.sparse.toarray()
            other = dense if second is first else second.sparse.toarray()
            result[np.ix_(first.columns, second.columns)] += dense.T @ other
        else:
            product = sparse.coo_array(first.sparse.T @ second.sparse)
            result[first.columns[product.row], second.columns[product.col]] += product.data
    return result


def gram_matrix(columns: sparse.csr_array) -> Floats:
    """Return ``columns.T @ columns``."""
    return transposed_product(columns, columns)
