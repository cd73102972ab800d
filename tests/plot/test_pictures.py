"""The pictures hold the right numbers in the right places."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mdfs_admm
from mdfs_admm import Lines, plot, simulate, synthesize
from tests.plot.support import legend, marks

pytest.importorskip("matplotlib")


def summit(ax):
    """The place and the value of an image's largest cell."""
    mesh = ax.collections[0]
    values, corners = mesh.get_array(), mesh.get_coordinates()
    return corners[np.unravel_index(values.argmax(), values.shape)], values.max()


@pytest.mark.parametrize("snapshots", [1, 3, 50])
def test_periodogram_is_the_sum_over_observed_samples(ax, snapshots):
    rng = np.random.default_rng(0)
    y = rng.standard_normal((40, 2 * snapshots)).view(complex)
    seen = rng.random(40) < 0.5
    y[~seen] = np.nan
    nothing = Lines(np.zeros((0, 1)), np.zeros((0, snapshots)))
    assert plot.lines(nothing, y, None, (-30, 10), fs=100, snapshot_axis=1, ax=ax) is ax
    nodes, heights = ax.lines[0].get_data()
    sums = np.exp(-2j * np.pi * np.outer(nodes / 100, np.flatnonzero(seen))) @ y[seen] / seen.sum()
    assert_allclose(heights, np.sqrt(np.mean(np.abs(sums) ** 2, axis=1)), atol=1e-9)
    assert ax.get_xlabel() == "frequency (fs = 100)"


@pytest.mark.parametrize("zoom", [True, False])
@pytest.mark.parametrize(
    "band",
    [None, (-0.5, 0.5), (-0.1, 0.1), (0.9, 0.1), (0.4, -0.02), (2.9, 3.0), (0.95, 0.95), [(0.2, 0.3), (0.9, 0.1)]],
)
def test_a_lone_line_sits_on_its_peak(ax, band, zoom):
    y = synthesize([-0.05], [3.0], 32)
    plot.lines(mdfs_admm.estimate(y, None, [band]), y, None, [band], zoom=zoom, ax=ax)
    curve = ax.lines[0].get_xydata()
    assert_allclose(marks(ax, "found"), [curve[curve[:, 1].argmax()]], atol=1e-6)
    assert zoom or np.ptp(ax.get_xlim()) == pytest.approx(1)
    assert ("prior" in legend(ax)) == (band not in (None, (-0.5, 0.5)))


def test_a_wrapped_band_is_one_piece_with_the_ticks_of_the_result(ax):
    y = synthesize([0.02], [1.0], 32)
    plot.lines(mdfs_admm.estimate(y, None, (0.9, 0.1)), y, None, (0.9, 0.1), ax=ax)
    tick = ax.xaxis.get_major_formatter()
    assert len(ax.patches) == 1
    assert [tick(place) for place in (0.95, 1.0, marks(ax, "found")[0, 0])] == ["0.95", "0", "0.02"]


def test_a_cosine_peaks_at_its_full_amplitude_without_its_offset(ax):
    y = 100 + 2 * np.cos(2 * np.pi * 0.25 * np.arange(200))
    plot.lines(mdfs_admm.estimate(y), y, ax=ax)
    assert ax.get_xlim() == (0, 0.5)
    assert ax.lines[0].get_ydata().max() == pytest.approx(2, rel=1e-3)


def test_bars_are_two_standard_errors_and_lines_out_of_view_are_counted(ax):
    scene = simulate.random_problem(64, (0.2, 0.3), tones=1, noise=0.3, rng=0)
    y = scene.y + synthesize([0.7], [5.0], 64)
    result = mdfs_admm.estimate(y, None, scene.intervals)
    plot.lines(result, y, None, scene.intervals, truth=scene, ax=ax)
    across, up = (np.ptp(bars.get_segments()[0], axis=0).max() for bars in ax.containers[0].lines[2])
    assert_allclose([across, up], [4 * result.frequency_errors[0, 0], 4 * result.amplitude_errors[0]])
    assert_allclose(marks(ax, "true"), [[scene.frequencies[0, 0], 1]])
    assert "outside (1 not in view)" in legend(ax)


def test_a_union_in_two_dimensions_with_weights(ax):
    weights = 5 * np.exp(2j * np.pi * np.random.default_rng(0).random((12, 16)))
    y = weights * synthesize([[-2.0, 35.0]], [3.0], (12, 16), fs=(10, 100))
    prior = mdfs_admm.union([(-3, -1), (30, 40)], [(1, 2), (10, 20)])
    plot.lines(mdfs_admm.estimate(y, weights, prior, fs=(10, 100)), y, weights, prior, fs=(10, 100), ax=ax)
    place, height = summit(ax)
    assert_allclose([*place, height], [-2, 35, 3], rtol=0.02)
    boxes = [line.get_xydata()[[0, 2]] for line in ax.lines if line.get_label() == "prior"]
    assert_allclose(boxes, [[[-3, 30], [-1, 40]], [[1, 10], [2, 20]]])


@pytest.mark.parametrize(("shape", "count"), [((6, 5, 4), 3), ((6, 1, 5, 4), 3), ((4, 3, 4, 3), 6)])
def test_pairs_of_axes(ax, shape, count):
    line = Lines(np.array([[0.2, 0.4, 0.6, 0.8][: len(shape)]]) * (np.array(shape) > 1), np.ones(1))
    plot.lines(line, synthesize(*line, shape), ax=ax)
    panels = [panel for panel in ax.child_axes if panel.get_label() == "panel"]
    assert len(panels) == count
    for panel in panels:
        pair = [int(label.split()[1]) for label in (panel.get_xlabel(), panel.get_ylabel())]
        assert_allclose(marks(panel, "found"), line.frequencies[:, pair])
        assert_allclose(summit(panel)[0], line.frequencies[0, pair], atol=0.03)


def test_dual_polynomial_of_a_series(ax):
    solution = mdfs_admm.solve(synthesize([20, 31], [1, 2j], 24, fs=100), None, (10, 40), fs=100)
    nodes, heights = plot.dual_polynomial(solution, (10, 40), ax=ax).lines[0].get_data()
    assert_allclose(
        heights, abs(np.exp(2j * np.pi * np.outer(nodes / 100, range(24))) @ solution.dual.conj()), atol=1e-6
    )
    assert_allclose(marks(ax, "atoms")[:, 1], 1, atol=1e-4)


def test_dual_polynomial_is_drawn_on_the_prior_only(ax):
    scene = simulate.paper_example(rng=1)
    plot.dual_polynomial(mdfs_admm.solve(scene.y, scene.Phi, scene.intervals), scene.intervals, ax=ax)
    assert summit(ax)[1] == pytest.approx(1, abs=1e-4)


def test_music_peaks_at_lines_closer_than_a_bin(ax):
    plot.music(synthesize([-20, -19], [1, 1], 32, fs=100), (-30, -10), fs=100, ax=ax)
    nodes, heights = ax.lines[0].get_data()
    assert_allclose(np.unique(nodes[heights > 59.9].round()), [-20, -19])


def test_zero_data(ax):
    y = np.zeros(16, complex)
    solution = mdfs_admm.solve(y)
    plot.lines(solution, y, ax=ax)
    plot.dual_polynomial(solution, ax=ax)
    plot.music(y, ax=ax)
    assert [np.abs(line.get_ydata()).max() for line in ax.lines if len(line.get_ydata()) > 2] == [0, 0, 0]


@pytest.mark.parametrize("polish", [True, False])
def test_convergence(ax, polish):
    scene = simulate.paper_example(rng=1)
    solution = mdfs_admm.solve(scene.y, scene.Phi, scene.intervals, polish=polish, tol=1e-4)
    plot.convergence(solution, ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), [record.primal_residual for record in solution.history], atol=1e-15)
    assert ("polish" in legend(ax)) == polish


def test_phase_transition_sorts_its_cells(ax):
    transition = simulate.Transition(np.array([2, 1]), np.array([4, 8, 16]), np.array([[0, 0.5, 1], [0.2, 1, 1]]))
    plot.phase_transition(transition, ax=ax)
    assert ax.collections[0].get_array().tolist() == [[0.2, 1, 1], [0, 0.5, 1]]
    samples, tones = ax.lines[0].get_data()
    assert_allclose(samples, 2 * tones)


def test_new_axes_without_ax():
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    ax = plot.phase_transition(simulate.Transition(np.array([1]), np.array([4]), np.ones((1, 1))))
    assert ax.figure is plt.gcf()
    plt.close(ax.figure)


def test_wrong_arguments():
    y = synthesize([0.2], [1.0], 16)
    result = mdfs_admm.estimate(y)
    for function in (plot.convergence, plot.dual_polynomial, plot.phase_transition):
        with pytest.raises(TypeError, match="of type Estimate"):
            function(result)
    with pytest.raises(TypeError, match="has no lines"):
        plot.lines(y, result)
    with pytest.raises(ValueError, match=r"grid of shape \(4, 4\)"):
        plot.lines(result, y.reshape(4, 4))


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.music(np.ones(8))
