import numpy as np
import pytest

import mdfs_admm
from mdfs_admm import Lines, table
from tests.independent import complex_normal

FREQUENCIES, AMPLITUDES = np.array([[0.1, 0.3], [0.35, 0.2]]), np.array([2, 1j])


@pytest.fixture(scope="module")
def result():
    y = mdfs_admm.synthesize(FREQUENCIES, AMPLITUDES, (12, 10))
    return mdfs_admm.estimate(y + 0.01 * complex_normal(np.random.default_rng(0), y.shape))


def test_an_estimate_has_a_row_per_line(result):
    frame = pytest.importorskip("pandas").DataFrame(table(result))
    assert np.allclose(frame[["frequency_0", "frequency_1"]], FREQUENCIES, atol=1e-3)
    assert np.allclose(frame.amplitude * np.exp(1j * frame.phase), AMPLITUDES, atol=0.02)
    assert np.array_equal(frame[["frequency_error_0", "frequency_error_1"]], result.frequency_errors)
    assert {dtype.kind for dtype in frame.dtypes} == {"i", "f"}


def test_the_columns_are_copies(result):
    table(result)["frequency_0"][:] = 9
    assert result.frequencies.max() < 1


def test_a_list_keeps_the_indices_of_its_results(result):
    none = Lines(np.zeros((0, 2)), np.zeros(0, complex))
    columns = table([none, result, None, Lines(np.array([[0.4]]), np.ones(1))])
    assert columns["result"].tolist() == [1, 1, 3]
    assert columns["line"].tolist() == [0, 1, 0]
    assert np.isnan(columns["snr"]).tolist() == np.isnan(columns["frequency_1"]).tolist() == [False, False, True]


def test_snapshots_give_their_rms():
    columns = table(Lines(np.array([[0.1]]), np.array([[3, 4j]])))
    assert columns["amplitude"] == pytest.approx([np.sqrt(12.5)])
    assert "phase" not in columns


def test_no_results_still_give_columns():
    assert {name: len(column) for name, column in table([]).items()} == {"result": 0}


@pytest.mark.parametrize(("results", "named"), [(3, "results=3"), ("ab", "results='ab'"), ([None, 2], r"results\[1\]")])
def test_what_has_no_lines_is_refused(results, named):
    with pytest.raises(TypeError, match=named):
        table(results)
