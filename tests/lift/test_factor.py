import functools

import numpy as np
import pytest

from mdfs_admm._core.input.prior import read_prior
from mdfs_admm._core.lift.axis import real_boxes
from mdfs_admm._core.lift.factor import factor
from mdfs_admm._core.model.sampling import Matrix, Picks
from tests.independent import complex_normal, phases

SHAPE = (13, 10)
rng = np.random.default_rng(0)
SAMPLINGS = {
    "whole": Picks.everything(SHAPE),
    "whole with symbols": Picks(SHAPE, np.arange(130), phases(rng, 130)),
    "picks": Picks(SHAPE, np.sort(rng.choice(130, 40, replace=False))),
    "repeated weighted picks": Picks(SHAPE, rng.choice(130, 150), complex_normal(rng, 150)),
    "matrix": Matrix(SHAPE, complex_normal(rng, (30, 130))),
}


@pytest.mark.parametrize("name", SAMPLINGS)
@pytest.mark.parametrize("intervals", [[(0.3, 0.34), (0.9, 0.1)], [None, (0.2, 0.2)], [[(0, 0.1), (0.5, 0.55)], None]])
def test_each_route_gives_the_svd_of_the_dense_product(name, intervals):
    sampling, boxes = SAMPLINGS[name], real_boxes(SHAPE, read_prior(intervals, SHAPE, 1.0), 1e-12)
    factors = factor(sampling, boxes, 1e-12, (1.0,) * len(boxes))
    bases = [functools.reduce(np.kron, [axis.matrix for axis in box]) for box in boxes]
    dense = sampling.apply(np.hstack([basis[:, kept] for basis, kept in zip(bases, factors.kept, strict=True)]))
    identity = np.eye(len(factors.singular), dtype=complex)
    left = factors.expand(identity)
    np.testing.assert_allclose(left * factors.singular @ factors.right, dense, atol=1e-10)
    np.testing.assert_allclose(factors.project(left), identity, atol=1e-12)
    assert np.all(np.diff(factors.singular) <= 0)
