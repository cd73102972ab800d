import numpy as np
import pytest

from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._engine.geometry.points import samples_of
from mdfs_admm._engine.noise.model import WHITE
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.finding import record_of
from mdfs_admm._engine.search.score import Scorer, Setting


@pytest.fixture
def fit():
    """Gives the candidate that these lines become in a complex series. Box -1 is outside the band."""

    def candidate(y, band, frequencies=(), boxes=None, decays=0.0):
        samples, prior = read_problem(y, None, band, None, 1.0, None, None)
        problem = Problem(samples.values, samples.sampling, prior, 0.0, samples.precision)
        request = Request(False, None, None, None, np.array([[-0.05], [2.0]]), np.array([True]), True, 1e-3)
        record = record_of(Setting(request, Clock(), 24, None, None), samples_of(problem, False))
        boxes = np.zeros(len(frequencies), np.intp) if boxes is None else np.array(boxes)
        return Candidate.of(
            Scorer(record, WHITE), Model.of(np.reshape(frequencies, (-1, 1)), boxes, decays, decays != 0)
        )

    return candidate
