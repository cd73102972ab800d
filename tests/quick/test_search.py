"""The compiled search gives what the whole loop gives, and leaves to it whatever is not steady lines in white noise."""

import numpy as np
import pytest
import scipy.signal

from mdfs_admm import _estimate, estimate, union
from tests.independent import complex_normal, signal
from tests.noises import quietly

K = np.arange(200)
TONE = np.exp(2j * np.pi * 0.2 * K)


class WholeLoop(Exception):
    pass


@pytest.fixture
def compiled_only(monkeypatch):
    def refuse(*_):
        raise WholeLoop

    monkeypatch.setattr(_estimate, "search_zoomed", refuse)
    return monkeypatch


def record(shape, real, missing, snapshots, seed):
    rng, frequencies = np.random.default_rng(seed), np.array([[0.13, 0.3, 0.2], [0.31, 0.17, 0.33]])[:, : len(shape)]
    y = np.stack([signal(frequencies, 2 + complex_normal(rng, 2), shape) for _ in range(snapshots)], axis=-1)
    y = y + 0.2 * complex_normal(rng, y.shape)
    y = 7 + y.real if real else y
    y[rng.random(shape) < missing] = np.nan
    return y if snapshots > 1 else y[..., 0]


@pytest.mark.parametrize(
    ("shape", "real", "missing", "snapshots", "options"),
    [
        ((12,), False, 0, 1, {}),
        ((64,), True, 0, 1, {"order": 2}),
        ((64,), True, 0.3, 3, {}),
        ((100,), False, 0.3, 1, {"noise": 0.2}),
        ((16,), False, 0, 20, {}),
        ((10, 12), True, 0, 1, {}),
        ((6, 7, 5), False, 0.4, 2, {}),
    ],
)
def test_every_field_is_that_of_the_whole_loop(compiled_only, shape, real, missing, snapshots, options):
    y, prior = record(shape, real, missing, snapshots, 0), [(5, 45)] * len(shape)
    options = options | {"fs": 100, "snapshot_axis": -1 if snapshots > 1 else None}
    quick = estimate(y, None, prior, **options)
    compiled_only.undo()
    compiled_only.setattr(_estimate, "plan_for", lambda *_: None)
    whole = estimate(y, None, prior, **options)
    assert len(whole.frequencies) == 2
    for name, value in vars(whole).items():
        if isinstance(value, np.ndarray | float) and name != "solve_time":
            own = getattr(quick, name)
            assert (type(own), np.shape(own), np.asarray(own).dtype) == (
                type(value),
                np.shape(value),
                np.asarray(value).dtype,
            )
            np.testing.assert_allclose(own, value, rtol=0.01, atol=1e-3 * (name == "x"), err_msg=name)
    places = np.full((1, len(shape)), 0.0137)
    assert quick.predict(places) == pytest.approx(whole.predict(places), abs=1e-3)
    assert quick.floor(places) == pytest.approx(whole.floor(places), rel=1e-3)


@pytest.mark.parametrize(
    ("prior", "written"),
    [((0.9, 1.3), 1.2), ((-0.9, -0.7), -0.8), (union((0.4, 0.5), (0.1, 0.25)), 0.2), (None, 0.2)],
)
def test_a_frequency_is_written_in_its_band(compiled_only, prior, written):
    result = estimate(1e-200 * (TONE + 0.1 * complex_normal(np.random.default_rng(1), 200)), None, prior)
    assert result.frequencies[:, 0] == pytest.approx([written], abs=1e-4)
    assert result.predict([0.5]) / 1e-200 == pytest.approx(np.exp(1j * np.pi * written), abs=0.05)


FAULTS = {
    "a decay": lambda _: TONE * np.exp(-K / 150),
    "a faint, fast decay": lambda _: TONE + 1.5 * np.exp(2j * np.pi * 0.3 * K - K / 4),
    "a chirp": lambda _: TONE * np.exp(2j * (K / 200) ** 2),
    "a Gaussian envelope": lambda _: TONE * np.exp(-(((K - 100) / 60) ** 2)),
    "a swell": lambda _: TONE * (1 + 0.4 * np.sin(K / 16)),
    "an end": lambda _: TONE * (K < 190),
    "an outlier": lambda _: TONE + 2.5 * (K == 77),
    "colour": lambda rng: TONE + scipy.signal.lfilter([0.2], [1, -0.8], complex_normal(rng, 200)),
    "a line outside": lambda _: TONE + 0.15 * TONE**-1,
    "a line just outside": lambda _: np.exp(2j * np.pi * 0.3505 * K),
    "a slope": lambda _: TONE.real + K / 400,
    "a step": lambda _: TONE.real + 1.0 * (K > 190),
    "an alias": lambda _: np.where(K % 8, np.nan, TONE),
}


@pytest.mark.parametrize("name", FAULTS)
def test_what_steady_lines_do_not_explain_goes_to_the_whole_loop(compiled_only, name):
    for rng in map(np.random.default_rng, range(10)):
        x, noise = FAULTS[name](rng), 0.3 * complex_normal(rng, 200)
        with pytest.raises(WholeLoop):
            quietly(x + (noise if np.iscomplexobj(x) else noise.real), None, (0.1, 0.35))


def test_a_noisy_sensor_goes_to_the_whole_loop(compiled_only):
    y = record((16,), False, 0, 20, 2)
    y[5] += 0.4 * complex_normal(np.random.default_rng(3), 20)
    with pytest.raises(WholeLoop):
        estimate(y, None, (0.05, 0.45), snapshot_axis=1)
