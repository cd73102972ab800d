"""The overview of an estimate holds the right numbers in the right places."""

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

import mdfs_admm
from mdfs_admm import plot, simulate
from tests.marks import OUTLIERS, expecting
from tests.plot.support import legend, marks

pytest.importorskip("matplotlib")

TIMES = np.arange(1000) / 1000
TONE, NOISE = np.cos(2 * np.pi * 120 * TIMES), np.random.default_rng(0).standard_normal(1000)


def panels(ax, y, intervals=(100, 150), unit="Hz", **problem):
    problem = problem or {"fs": 1000}
    return plot.overview(
        mdfs_admm.estimate(y, None, intervals, **problem), y, None, intervals, unit=unit, ax=ax, **problem
    ).child_axes


def curve(panel, label):
    (line,) = [line for line in panel.lines if line.get_label().startswith(label)]
    return line.get_data()


def test_white_noise_lies_about_its_floor_and_the_line_at_its_amplitude(ax):
    spectrum, _, _ = panels(ax, 10 * TONE + 0.1 * NOISE, None)
    assert_allclose(marks(spectrum, "found"), [[120, 20]], atol=0.02)
    level = 20 * np.log10(2 * 0.1 / np.sqrt(1000))
    assert_allclose(curve(spectrum, "floor")[1], level, atol=0.5)
    (area,) = [area for area in spectrum.collections if area.get_label() == "residual"]
    heights = area.get_paths()[0].vertices[:, 1]
    assert 10 * np.log10(np.mean(10 ** (heights[heights > heights.min()] / 10))) == pytest.approx(level, abs=1)


def test_a_coloured_floor_follows_the_noise(ax):
    nodes, heights = curve(panels(ax, TONE + scipy.signal.lfilter([1], [1, -0.8], NOISE), (20, 450))[0], "floor")
    gains = np.abs(scipy.signal.freqz([1], [1, -0.8], nodes, fs=1000)[1])
    assert_allclose(heights, 20 * np.log10(2 * gains / np.sqrt(1000)), atol=3)


def test_outliers_and_the_baseline_are_shown_and_bury_nothing(ax):
    y = 50 * TIMES + TONE + 0.1 * NOISE
    y[[30, 600]] = -9999
    with expecting(OUTLIERS):
        spectrum, samples, residual = panels(ax, y)
    assert curve(spectrum, "periodogram")[1].max() == pytest.approx(0, abs=0.2)
    assert_allclose(curve(samples, "baseline")[1], 50 * TIMES, atol=0.05)
    assert_allclose(curve(samples, "fit")[1], 50 * TIMES + TONE, atol=0.1)
    assert_allclose(curve(samples, "outliers (2 off the scale)")[0], [0.03, 0.6])
    assert samples.get_ylim()[0] > -10
    assert np.abs(residual.get_ylim()).max() < 0.5


def test_a_decaying_line_sits_on_its_peak_and_its_bar_spans_half_its_power(ax):
    spectrum, _, _ = panels(ax, mdfs_admm.synthesize([120], [1], 1000, fs=1000, decays=[20]) + 1e-3 * NOISE)
    nodes, heights = curve(spectrum, "periodogram")
    assert_allclose(marks(spectrum, "found"), [[120, heights.max()]], atol=0.05)
    ends, levels = (own[:2] for own in curve(spectrum, "decay's width"))
    assert_allclose([*np.interp(ends, nodes, heights), *levels], heights.max() - 3.01, atol=0.05)


def test_exact_data_say_where_their_floor_is(ax):
    assert np.ptp(panels(ax, TONE)[0].get_ylim()) < 100
    assert "floor (below the scale)" in legend(ax)


def test_snapshots_are_marked_at_their_rms_with_a_bar_in_frequency_only(ax):
    y = TONE[:, None] * [1, 7] + 0.1 * np.random.default_rng(0).standard_normal((1000, 2))
    spectrum, _, _ = panels(ax, y, fs=1000, snapshot_axis=1)
    assert_allclose(marks(spectrum, "found"), [[120, 20 * np.log10(5)]], atol=0.02)
    assert [np.ptp(bars.get_segments()[0], axis=0).any() for bars in spectrum.containers[0].lines[2]] == [True, False]


def test_no_line_is_said(ax):
    panels(ax, NOISE)
    assert "no line found" in legend(ax)


def test_a_long_record_keeps_its_range_in_few_points(ax):
    y = np.cos(2 * np.pi * 0.12 * np.arange(200_000)) + np.random.default_rng(0).standard_normal(200_000)
    _, samples, _ = panels(ax, y, (119, 121))
    outline = samples.collections[0].get_paths()[0].vertices
    assert_allclose([outline.min(axis=0), outline.max(axis=0)], [[0, y.min()], [199.999, y.max()]])
    places, values = curve(samples, "samples")
    assert len(values) <= 20_000
    assert_allclose(values, y[np.rint(1000 * places).astype(int)])


@pytest.mark.parametrize(("unit", "label"), [("cycles per day", "time (days)"), ("cycles per m", "position (m)")])
def test_the_fit_is_drawn_between_uneven_positions(ax, unit, label):
    times = 500 + np.random.default_rng(1).uniform(0, 30, 100)
    y = np.cos(2 * np.pi * 0.7 * times) + 0.01 * NOISE[:100]
    _, samples, residual = panels(ax, y, (0.5, 1), unit, positions=times)
    places, values = curve(samples, "fit")
    assert np.diff(places).max() < 0.1
    assert_allclose(values, np.cos(2 * np.pi * 0.7 * places), atol=0.02)
    assert residual.get_xlabel() == label


def test_a_grid_gets_each_axis_and_an_image_with_the_truth_at_its_decayed_height(ax):
    scene = simulate.random_problem((24, 20), [(0.1, 0.3), (0.5, 0.8)], tones=1, noise=0.01, decays=[[0.1, 0]], rng=0)
    result = mdfs_admm.estimate(scene.y, None, scene.intervals)
    first, second, image = plot.overview(result, scene.y, None, scene.intervals, truth=scene, ax=ax).child_axes
    height = 20 * np.log10(np.exp(-0.1 * np.arange(24)).mean())
    for label in "found", "true":
        assert_allclose(marks(image, label), scene.frequencies, atol=1e-3)
        assert_allclose([marks(panel, label)[0, 1] for panel in (first, second)], height, atol=0.05)
    assert ["decay's width" in panel.get_legend_handles_labels()[1] for panel in (first, second)] == [True, False]


def test_wrong_arguments():
    y = mdfs_admm.synthesize([0.2], [1], 16)
    with pytest.raises(TypeError, match="has no noise floor"):
        plot.overview(mdfs_admm.solve(y), y)
    with pytest.raises(ValueError, match="does not fit the result"):
        plot.overview(mdfs_admm.estimate(y), y[:12])


def test_a_line_that_is_left_out_of_a_cube_shows_over_the_floor_and_no_labels_collide():
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    noise = 0.3 * np.random.default_rng(0).standard_normal((16, 8, 32))
    y = mdfs_admm.synthesize([[0.1, 0.2, 0.3], [0.7, 0.1, 0.5]], [300, 0.2], noise.shape) + noise
    figure = Figure(figsize=(12, 7.9), layout="constrained")
    axes = plot.overview(mdfs_admm.estimate(y, order=1), y, ax=figure.add_subplot()).child_axes
    (places, peaks), floor = curve(axes[0], "residual's peaks"), curve(axes[0], "floor")[1]
    assert places[peaks.argmax()] == pytest.approx(0.7, abs=0.01)
    assert peaks.max() == pytest.approx(20 * np.log10(0.2), abs=1)
    assert peaks.max() > floor.max() + 20 > axes[0].get_ylim()[0] + 20
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw(renderer)
    boxes = [panel.get_tightbbox(renderer) for panel in axes]
    assert not any(one.overlaps(other) for at, one in enumerate(boxes) for other in boxes[:at])
