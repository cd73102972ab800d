import numpy as np
import pytest
import scipy.sparse

import mdfs_admm
from mdfs_admm import estimate
from tests import monte_carlo
from tests.independent import PAPER_BOX, complex_normal, phases, random_mask, relative, separation, signal
from tests.measured import RADAR_2D, RADAR_3D, scenes


@pytest.mark.long
def test_exact_data_beat_the_convex_program():
    assert monte_carlo.exact_recovery(100) >= 0.96


@pytest.mark.long
@pytest.mark.parametrize("seed", [69, 95, 209, 236, 321, 523])
def test_a_nearly_exact_fit_of_crowded_unit_tones_lists_no_cancelling_pair(seed):
    """These draws are the hardest of 700."""
    assert np.abs(mdfs_admm.estimate(*monte_carlo.exact_draw(seed)).amplitudes).max() < 4


@pytest.mark.parametrize("samples", [40, 256])
class TestStatistics:
    @pytest.mark.long
    def test_order_and_signal(self, samples):
        right, ratio = monte_carlo.order_and_signal(60, samples)
        assert right >= 0.97
        assert ratio <= 1.05

    def test_errors_meet_the_bound_and_are_honest(self, samples):
        ratio, coverage, amplitude_ratio = monte_carlo.efficiency(80, samples)
        assert ratio <= 1.15
        assert 0.92 <= coverage <= 0.98
        assert 0.85 <= amplitude_ratio <= 1.15

    @pytest.mark.long
    def test_noise_alone_gives_no_line(self, samples):
        assert monte_carlo.quiet_on_noise(100, samples) >= 0.97

    @pytest.mark.long
    def test_a_strong_tone_outside_does_little_harm(self, samples):
        assert monte_carlo.interference(30, samples) <= 1.5


def test_standard_errors_are_those_of_the_fisher_information():
    y, mask, _, _, _, noise = monte_carlo.noisy_draw(0, 40, apart=1.0)
    result = estimate(y, mask, np.array(PAPER_BOX) * [[10], [1000]], noise=noise, fs=(10, 1000))
    frequency, amplitude = monte_carlo.cramer_rao(result.frequencies / [10, 1000], result.amplitudes, mask, noise)
    np.testing.assert_allclose(result.frequency_errors, frequency * [10, 1000], rtol=1e-6)
    np.testing.assert_allclose(result.amplitude_errors, amplitude, rtol=1e-6)
    assert result.noise == pytest.approx(noise)


@pytest.mark.long
def test_measured_data(data_dir):
    results = {}
    for name, (y, mask, prior, tones, strongest, tolerance) in scenes(data_dir / "measured").items():
        results[name] = result = estimate(y, mask, prior)
        assert len(result.amplitudes) <= 20, name
        assert separation(result.frequencies[:strongest], tones).max() <= tolerance, name
    for name, amplitude in ("tides, Honolulu", 159), ("tides, can1998", 0.395):
        m2 = np.abs(results[name].frequencies[:, 0] - 0.0805114).argmin()
        assert abs(results[name].amplitudes[m2]) == pytest.approx(amplitude, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(("name", "radar"), [("frame", RADAR_2D), ("cube", RADAR_3D)])
def test_whole_radar_frames(data_dir, name, radar):
    y = np.load(data_dir / "measured" / "radar" / f"{name}.npy")
    result = estimate(y - y.mean(0), None, radar[0], order=8)
    assert len(result.amplitudes) == 8
    assert separation(result.frequencies, radar[1]).max() <= 0.01


@pytest.mark.parametrize("stray", [0.0, 0.215, -0.3])
def test_lines_outside_are_reported_there_and_are_part_of_x(stray):
    rng = np.random.default_rng(0)
    x = signal([[0.15], [stray]], [1, 5j], (64,))
    result = estimate(x + 0.02 * complex_normal(rng, 64), None, (0.1, 0.2))
    np.testing.assert_allclose(result.frequencies, [[0.15]], atol=2e-4)
    assert separation(result.outside.frequencies, [[stray]]) < 2e-4
    np.testing.assert_allclose(result.outside.amplitudes, [5j], atol=0.05)
    assert relative(result.x, x) < 2e-3
    assert result.offset == 0


def cosines(frequencies, amplitudes, shape):
    return signal(frequencies, amplitudes, shape).real


@pytest.mark.parametrize(
    ("shape", "intervals", "listed"),
    [
        ((50,), (0.05, 0.3), [[0.11], [0.23]]),
        ((50,), (-0.3, -0.05), [[-0.11], [-0.23]]),
        ((51,), (0.6, 0.95), [[0.89], [0.77]]),
        ((50,), None, [[0.11], [0.43]]),
        ((50,), (-0.5, 0.5), [[0.11], [0.43]]),
        ((50,), (0.7, 0.3), [[0.11], [0.23]]),
        ((12, 10), None, [[0.2, 0.7], [0.0, 0.3]]),
        ((12, 11), [(0.1, 0.4), (-0.3, 0.3)], [[0.2, -0.2], [0.33, 0.1]]),
    ],
)
def test_real_signals_list_each_cosine_once(shape, intervals, listed):
    amplitudes = np.array([3 * np.exp(1j), 1.5 * np.exp(-2j)])
    y = 7 + cosines(listed, amplitudes, shape)
    result = estimate(y, random_mask(np.random.default_rng(1), shape, 40), intervals)
    assert separation(result.frequencies, listed).max() < 1e-9
    np.testing.assert_allclose(result.frequencies[:, -1], np.array(listed)[:, -1], atol=1e-9)
    np.testing.assert_allclose(result.amplitudes, amplitudes, atol=1e-7)
    assert result.offset == pytest.approx(7)
    assert result.x.dtype == float
    assert relative(result.x, y) < 1e-9
    assert len(result.outside.amplitudes) == 0
    assert "real cosines" in str(result)


def test_real_standard_errors_match_the_textbook_bound():
    y = cosines([[0.2]], [2.0], (1000,)) + 0.5 * np.random.default_rng(2).standard_normal(1000)
    result = estimate(y, None, (0.1, 0.3))
    assert result.noise == pytest.approx(0.5, rel=0.06)
    assert result.frequency_errors[0, 0] == pytest.approx(np.sqrt(24 / 1000**3) * 0.5 / 2 / (2 * np.pi), rel=0.08)
    assert result.amplitude_errors[0] == pytest.approx(0.5 * np.sqrt((2 + 8) / 1000), rel=0.08)


def test_real_can_be_forced_either_way():
    y, rng = cosines([[0.2]], [2.0], (32,)), np.random.default_rng(3)
    np.testing.assert_allclose(np.sort(estimate(y, real=False).frequencies[:, 0]), [0.2, 0.8], atol=1e-9)
    for Phi in (
        complex_normal(rng, 32),
        complex_normal(rng, (12, 32)),
        scipy.sparse.csr_array(complex_normal(rng, (12, 32))),
    ):
        result = estimate(Phi * y if Phi.ndim == 1 else Phi @ y, Phi, real=True)
        np.testing.assert_allclose([result.frequencies[0, 0], *result.amplitudes], [0.2, 2], atol=1e-8)
    with pytest.raises(ValueError, match="imaginary"):
        estimate(y + 1j, real=True)


@pytest.mark.parametrize("coherent", [False, True])
def test_snapshots(coherent):
    rng, frequencies = np.random.default_rng(4), np.array([[0.1], [0.14], [0.25]])
    amplitudes = np.outer([3, 2j, -1], phases(rng, 40)) if coherent else [[3], [2], [1]] * complex_normal(rng, (3, 40))
    x = np.array([signal(frequencies, column, (16,)) for column in amplitudes.T])
    result = estimate(x + 0.1 * complex_normal(rng, x.shape), None, (0, 0.3), snapshot_axis=0)
    assert np.all(np.abs(result.frequencies - frequencies) < 4 * result.frequency_errors)
    assert result.frequency_errors.max() < 5e-4
    assert result.amplitudes.shape == result.amplitude_errors.shape == (3, 40)
    assert relative(result.amplitudes, amplitudes) < 0.04
    assert relative(result.x, x) < 0.02
    assert result.noise == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("order", [0, 1, 3, 5])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_given_order_is_kept(order, noise):
    y = signal([[0.1], [0.2], [0.3]], [3, 2, 1], (40,)) + noise * complex_normal(np.random.default_rng(5), 40)
    result = estimate(y, None, (0.05, 0.35), order=order)
    assert result.frequencies.shape == (order, 1)
    np.testing.assert_allclose(result.frequencies[:3, 0], [0.1, 0.2, 0.3][:order], atol=3e-3)


def test_an_order_that_the_samples_cannot_determine_is_refused():
    y, mask = np.ones((8, 8), complex), random_mask(np.random.default_rng(6), (8, 8), 12)
    with pytest.raises(ValueError, match=r"order=6 .* largest order is 5"):
        estimate(y, mask, PAPER_BOX, order=6)


@pytest.mark.parametrize(
    "options", [{"order": -1}, {"order": 1.5}, {"noise": -1}, {"noise": np.nan}, {"real": "yes"}, {"time_limit": 0}]
)
def test_bad_options_are_named(options):
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        estimate(np.ones(8), **options)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_aliasing_is_settled_by_the_prior_or_warned_of(noise):
    y = signal([[0.62], [0.7]], [2, 1], (64,)) + noise * complex_normal(np.random.default_rng(7), 64)
    y[1::2] = np.nan
    result = estimate(y, None, (0.55, 0.8))
    np.testing.assert_allclose(result.frequencies[:, 0], [0.62, 0.7], atol=1e-3)
    assert len(result.outside.amplitudes) == 0
    for intervals in None, (0.1, 0.8), [[(0.15, 0.25), (0.6, 0.75)]]:
        with pytest.warns(UserWarning, match="alias"):
            estimate(y, None, intervals)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scaling_y_scales_the_answer(scale):
    y, mask, *_ = monte_carlo.noisy_draw(1, 40)
    plain, scaled = estimate(y, mask, PAPER_BOX), estimate(scale * y, mask, PAPER_BOX)
    np.testing.assert_allclose(scaled.frequencies, plain.frequencies, atol=1e-6)
    np.testing.assert_allclose(scaled.amplitudes / scale, plain.amplitudes, atol=1e-4)
    assert scaled.noise / scale == pytest.approx(plain.noise)


@pytest.mark.parametrize(
    "y", [np.zeros(8, complex), np.zeros((4, 4)), np.full(9, 2.5), np.array([1j]), np.array([2.0])]
)
def test_data_without_lines(y):
    result = estimate(y)
    assert (result.status, len(result.amplitudes)) == ("solved", 0)
    assert result.offset == pytest.approx(y.real.mean())


def test_known_frequencies_and_single_precision():
    x = signal([[0.25, 0.31], [0.25, 0.38]], [2, 1], (6, 20))
    result = estimate(x.astype(np.complex64), None, [(0.25, 0.25), (0.3, 0.4)])
    np.testing.assert_allclose(result.frequencies, [[0.25, 0.31], [0.25, 0.38]], atol=1e-7)
    assert not result.frequency_errors[:, 0].any()
    assert len(result.outside.amplitudes) == 0


def test_time_limit_and_log(capsys):
    y, mask, *_ = monte_carlo.noisy_draw(2, 256)
    with pytest.warns(mdfs_admm.ConvergenceWarning, match="time_limit"):
        assert estimate(y, mask, PAPER_BOX, time_limit=1e-9).status == "time_limit"
    estimate(y, mask, PAPER_BOX, verbose=True)
    assert "lines in the prior" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("shape", "prior", "tones", "samples"),
    [
        ((512,), None, 60, 512),
        ((128,), (0.1, 0.4), 10, 50),
        ((64, 64), None, 10, 100),
        ((32, 32), [(0.1, 0.3)] * 2, 10, 56),
    ],
)
@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_many_equal_tones_are_not_taken_for_noise(shape, prior, tones, samples, seed):
    scene = mdfs_admm.simulate.random_problem(
        shape, prior, tones=tones, samples=samples, noise=0.05, separation=1, rng=seed
    )
    result = estimate(scene.y, scene.Phi, prior)
    assert len(result.amplitudes) == tones
    assert scene.error(result.x) < 0.03


@pytest.mark.parametrize("length", [200, 201])
def test_a_cosine_at_half_the_sampling_rate(length):
    y = 2 + 3 * (-1.0) ** np.arange(length)
    result = estimate(y)
    assert relative(result.x, y) < 1e-9
    np.testing.assert_allclose(
        [result.frequencies[0, 0], result.amplitudes[0].real, result.offset], [0.5, 3, 2], atol=1e-6
    )
