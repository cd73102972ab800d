"""Reconstructions that an earlier release pickled: of lines, of a dense fit and of an iterative one."""

import pickle
from pathlib import Path

import numpy as np


def test_they_predict_what_they_did():
    stored = pickle.loads((Path(__file__).parent / "version1_added" / "reconstructions.pickle").read_bytes())
    assert len(stored) == 3
    for result, times, signal, errors, frequencies, spectrum in stored:
        np.testing.assert_allclose(result.predict(times), signal)
        np.testing.assert_allclose(result.predict_errors(times), errors, rtol=1e-6)
        np.testing.assert_allclose(result.spectrum(frequencies), spectrum)
        assert "solved" in repr(result)
