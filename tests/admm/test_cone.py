import numpy as np
import pytest

from mdfs_admm._convex.admm.cone import Cone


def pack(matrix):
    rows, columns = np.tril_indices(len(matrix))
    return matrix[rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


@pytest.mark.parametrize(("dtype", "accuracy"), [(np.float64, 1e-12), (np.float32, 3e-5)])
@pytest.mark.parametrize("order", [1, 2, 3, 7, 40, 130])
@pytest.mark.parametrize("spectrum", ["even", "decaying", "repeated"])
def test_projection_keeps_the_positive_eigenvalues(order, spectrum, dtype, accuracy):
    rng = np.random.default_rng(order)
    cone = Cone(order, dtype)
    vectors = np.linalg.qr(rng.standard_normal((order, order)))[0]
    for positive in {0, 1, order // 12, order // 3, 2 * order // 3, order - 1, order}:
        sizes = {
            "even": rng.uniform(0.1, 1, order),
            "decaying": rng.permutation(np.geomspace(1, 1e-18, order)),
            "repeated": rng.integers(0, 2, order).astype(float),
        }[spectrum]
        values = np.where(np.arange(order) < positive, sizes, -sizes)
        result = np.full(order * (order + 1) // 2, np.nan)
        cone.project(pack(vectors * values @ vectors.T), result)
        assert np.linalg.norm(result - pack(vectors * np.maximum(values, 0) @ vectors.T)) <= accuracy * np.sqrt(order)
