"""Products of sparse matrices, against the same products of dense ones."""

import numpy as np
import pytest
from scipy import sparse

from multilat.sparse_products import (
    gram_matrix,
    scaled_rows,
    stored_in_full,
    times,
    transposed_product,
    transposed_times,
)


def banded(rng, n_columns):
    """Rows that are full on a few columns, then thin on all, then empty, and a short rest that is full."""
    matrix = rng.normal(size=(2070, n_columns))
    matrix[:600, n_columns // 4 :] = 0
    matrix[600:1500] *= rng.random((900, n_columns)) < 0.02
    matrix[1500:2000] = 0
    return matrix


@pytest.mark.parametrize("n_columns", [0, 1, 90])
def test_products_are_those_of_dense_matrices(n_columns):
    rng = np.random.default_rng(0)
    left, right, small = banded(rng, n_columns), banded(rng, 70), rng.normal(size=(n_columns, 5))
    stored, factors = sparse.csr_array(left), rng.normal(size=len(left))
    np.testing.assert_allclose(times(stored, small), left @ small, atol=1e-10)
    np.testing.assert_allclose(transposed_times(stored, right), left.T @ right, atol=1e-10)
    np.testing.assert_allclose(transposed_product(stored, sparse.csr_array(right)), left.T @ right, atol=1e-10)
    np.testing.assert_allclose(gram_matrix(stored), left.T @ left, atol=1e-10)
    np.testing.assert_array_equal(scaled_rows(stored, factors).toarray(), factors[:, None] * left)
    np.testing.assert_array_equal(stored_in_full(left).toarray(), left)
