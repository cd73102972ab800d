import numpy as np
import pytest

from mdfs_admm import music
from tests.independent import PAPER_BOX, PAPER_TONES, complex_normal, in_box, phases, separation, signal

SHAPES = [(24,), (8, 8), (5, 12), (2, 16), (1, 16), (4, 5, 6), (6, 1, 7), (20_000,), (200, 150), (24, 24, 24)]


def three_tones(shape, seed=0):
    rng = np.random.default_rng(seed)
    tones = (np.array([rng.permutation(3) for _ in shape]).T + rng.uniform(0.2, 0.8, (3, len(shape)))) / 3
    tones *= np.array(shape) > 1
    amplitudes = [3, 2, 1] * phases(rng, 3)
    return tones, amplitudes, signal(tones, amplitudes, shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_exact_data(shape):
    tones, amplitudes, x = three_tones(shape)
    lines = music(x)
    np.testing.assert_allclose(lines.frequencies, tones, atol=1e-8)
    np.testing.assert_allclose(lines.amplitudes, amplitudes, atol=1e-5)


@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.parametrize("shape", [(24,), (8, 8), (4, 5, 6), (3000,), (60, 50)])
def test_noisy_data(shape, order):
    tones, amplitudes, x = three_tones(shape)
    lines = music(x + 0.1 * complex_normal(np.random.default_rng(1), shape), order=order)
    assert lines.frequencies.shape == tones.shape
    assert np.abs((lines.frequencies - tones) * shape).max() < 0.05
    np.testing.assert_allclose(lines.amplitudes, amplitudes, atol=0.2)


@pytest.mark.parametrize("shape", [(16,), (64,), (8, 8), (4, 5, 6)])
def test_noise_alone_and_zeros_have_no_lines(shape):
    for x in (complex_normal(np.random.default_rng(0), shape), np.zeros(shape)):
        lines = music(x)
        assert (lines.frequencies.shape, lines.amplitudes.shape) == ((0, len(shape)), (0,))


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("order", [None, 3])
@pytest.mark.parametrize("stray", [[0.8, 0.1], [0.44, 0.55]])
def test_a_strong_line_outside_the_prior_is_neither_listed_nor_leaks(stray, order, noise):
    x = signal([*PAPER_TONES, stray], [3, 2j, -1, 20], (12, 12))
    lines = music(x + noise * complex_normal(np.random.default_rng(0), x.shape), PAPER_BOX, order=order)
    np.testing.assert_allclose(lines.frequencies, PAPER_TONES, atol=1e-7 + noise / 3)
    np.testing.assert_allclose(lines.amplitudes, [3, 2j, -1], atol=1e-5 + 30 * noise)


def test_a_prior_without_lines_lists_none():
    assert len(music(signal([[0.7]], [1], (32,)), (0.1, 0.3)).frequencies) == 0


def test_noise_does_not_push_a_line_on_the_edge_out_of_the_list():
    for seed in range(6):
        x = signal([[0.1], [0.3]], [2, 1], (32,)) + 0.1 * complex_normal(np.random.default_rng(seed), 32)
        frequencies = music(x, (0.1, 0.3)).frequencies
        np.testing.assert_allclose(frequencies, [[0.1], [0.3]], atol=2e-3)
        assert 0.1 <= frequencies.min() <= frequencies.max() <= 0.3


@pytest.mark.parametrize("order", [0, 1, 2, 5])
def test_order_is_the_number_listed_and_the_strongest_come_first(order):
    tones, amplitudes, x = three_tones((8, 8))
    lines = music(x, order=order)
    assert len(lines.frequencies) == order
    np.testing.assert_allclose(lines.frequencies[:3], tones[:order], atol=1e-7)
    np.testing.assert_allclose(lines.amplitudes, np.r_[amplitudes, 0, 0][:order], atol=1e-5)


@pytest.mark.parametrize("shape", [(32,), (12, 12), (6, 6, 6)])
@pytest.mark.parametrize("bins", [0.3, 0.01])
def test_close_tones(shape, bins):
    tones = 0.3 + np.outer([0, 1], bins / np.array(shape))
    np.testing.assert_allclose(music(signal(tones, [2, 1j], shape)).frequencies, tones, atol=1e-3 * bins / shape[0])


@pytest.mark.parametrize("seed", range(5))
def test_many_tones_in_a_small_box(seed):
    rng = np.random.default_rng(seed)
    tones = in_box(rng, PAPER_BOX, 7)
    found = music(signal(tones, phases(rng, 7), (16, 16)), PAPER_BOX).frequencies
    assert len(found) == 7
    assert separation(found, tones).max() < 1e-6


def test_lines_that_share_a_frequency_on_each_axis():
    tones = [[0.1, 0.2], [0.1, 0.6], [0.5, 0.2], [0.5, 0.6]]
    np.testing.assert_allclose(music(signal(tones, [4, 3, 2, 1], (8, 8))).frequencies, tones, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_bands_units_and_precision_are_the_users(scale):
    x = (scale * signal([[-0.2, 0.95], [0.1, 0.05]], [2, 1], (8, 9))).astype(np.complex64)
    lines = music(x, [(-50, 50), (9, 1)], fs=(100, 10))
    np.testing.assert_allclose(lines.frequencies, [[-20, 9.5], [10, 0.5]], atol=1e-4)
    np.testing.assert_allclose(lines.amplitudes / scale, [2, 1], atol=1e-4)


def test_a_real_cosine_is_two_lines():
    lines = music(np.cos(2 * np.pi * 0.2 * np.arange(16)).tolist(), (-0.5, 0.5))
    np.testing.assert_allclose(np.sort(lines.frequencies[:, 0]), [-0.2, 0.2], atol=1e-8)


@pytest.mark.parametrize("shape", [(1,), (2,), (3,), (4,), (2, 2), (2, 3)])
def test_one_tone_on_the_smallest_grids(shape):
    tones = 0.3 * (np.array([shape]) > 1)
    lines = music(signal(tones, [2j], shape))
    np.testing.assert_allclose(lines.frequencies, tones, atol=1e-7)
    np.testing.assert_allclose(lines.amplitudes, [2j], atol=1e-6)


@pytest.mark.parametrize("count", [6, 8, 9])
def test_exact_data_with_nearly_as_many_tones_as_a_series_can_hold(count):
    rng = np.random.default_rng(0)
    tones = (np.arange(count)[:, None] + rng.uniform(0.3, 0.7, (count, 1))) / count
    found = music(signal(tones, phases(rng, count), (16,))).frequencies
    np.testing.assert_allclose(np.sort(found, axis=0), tones, atol=1e-7)


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        ([1, np.nan, 1], {}, ValueError, r"x is missing.*\(1,\).*estimate"),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), {}, ValueError, r"x is missing.*\(1,\).*estimate"),
        ([1, np.inf, 1], {}, ValueError, r"x is inf.*finite"),
        ([], {}, ValueError, r"x has shape \(0,\)"),
        ("abc", {}, TypeError, r"x='abc'"),
        (np.ones(8), {"order": -1}, ValueError, r"order=-1.*≥ 0"),
        (np.ones(8), {"order": 2.0}, TypeError, r"order=2.0.*integer"),
        (np.ones(8), {"order": 10**9}, ValueError, r"order=1000000000.*largest"),
        (np.ones(8), {"intervals": (10, 20)}, ValueError, r"intervals.*fs"),
    ],
)
def test_bad_input(x, options, error, message):
    with pytest.raises(error, match=message):
        music(x, **options)
