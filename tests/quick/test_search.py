"""The compiled search gives what the whole loop gives, and leaves to it whatever is not plain lines in white noise."""

from contextlib import nullcontext

import numpy as np
import pytest
import scipy.signal

from benchmarks.small_scenes import BAND, both_found, pixels
from mdfs_admm import BatchError, _estimate, estimate, estimate_many, union
from mdfs_admm._engine.quick import run
from tests.independent import complex_normal, signal
from tests.noises import quietly

K = np.arange(200)
TONE = np.exp(2j * np.pi * 0.2 * K)
JITTERED = (K + np.random.default_rng(0).uniform(-0.03, 0.03, len(K))) / 100


class WholeLoop(Exception):
    pass


def refuse(*_):
    raise WholeLoop


@pytest.fixture
def compiled_only(monkeypatch):
    monkeypatch.setattr(_estimate, "search_zoomed", refuse)
    return monkeypatch


def assert_same_fields(quick, whole):
    for name, value in vars(whole).items():
        if isinstance(value, np.ndarray | float) and name != "solve_time":
            own = getattr(quick, name)
            assert (type(own), np.shape(own), np.asarray(own).dtype) == (
                type(value),
                np.shape(value),
                np.asarray(value).dtype,
            )
            np.testing.assert_allclose(own, value, rtol=0.01, atol=1e-3 * (name == "x"), err_msg=name)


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
        ((25,), False, 0, 1, {"positions": JITTERED[:25]}),
        ((90,), True, 0.2, 1, {"positions": JITTERED[:90]}),
        ((20,), False, 0, 3, {"positions": JITTERED[:20], "noise": 0.2}),
        ((10, 12), False, 0.77, 1, {"positions": (JITTERED[:10], JITTERED[:12])}),
    ],
)
def test_every_field_is_that_of_the_whole_loop(compiled_only, shape, real, missing, snapshots, options):
    y, prior = record(shape, real, missing, snapshots, 0), [(5, 45)] * len(shape)
    options = options | {"fs": 1 if "positions" in options else 100, "snapshot_axis": -1 if snapshots > 1 else None}
    quick = estimate(y, None, prior, **options)
    compiled_only.undo()
    compiled_only.setattr(_estimate, "settled", lambda *_: None)
    whole = estimate(y, None, prior, **options)
    assert len(whole.frequencies) == 2
    assert_same_fields(quick, whole)
    places = np.full((1, len(shape)), 0.0137)
    assert quick.predict(places) == pytest.approx(whole.predict(places), abs=1e-3)
    assert quick.floor(places) == pytest.approx(whole.floor(places), rel=1e-3)


@pytest.mark.parametrize("flaw", ["decays", "outliers"])
@pytest.mark.parametrize("form", ["complex", "real", "uneven"])
def test_decays_and_outliers_are_those_of_the_whole_loop(compiled_only, flaw, form):
    rng, decays = np.random.default_rng(0), np.array([2, 1.3]) * (flaw == "decays")
    times = rng.permutation(JITTERED) if form == "uneven" else K / 100
    y = np.exp(np.outer(times, 2j * np.pi * np.array([13, 31]) - decays)) @ [2, 1j] + 0.05 * complex_normal(rng, 200)
    y[[40, 90]] += 8 * (flaw == "outliers")
    y, options = 3 + y.real if form == "real" else y, {"positions": times} if form == "uneven" else {"fs": 100}

    def found():
        with pytest.warns(UserWarning, match="2 of 200 samples") if flaw == "outliers" else nullcontext():
            return estimate(y, None, (5, 45), **options)

    quick = found()
    compiled_only.undo()
    compiled_only.setattr(_estimate, "settled", lambda *_: None)
    assert_same_fields(quick, found())
    assert quick.decays[:, 0] == pytest.approx(decays, rel=0.1)


@pytest.mark.parametrize("uneven", [False, True])
def test_close_pairs_are_settled_as_the_whole_loop_would(monkeypatch, uneven):
    y, truth, positions = pixels(1000, 0, uneven)
    shuffled = np.random.default_rng(0).permutation(25) if uneven else slice(None)
    y, positions = y[:, shuffled], positions[shuffled] if uneven else None
    with monkeypatch.context() as patch:
        patch.setattr(_estimate, "search_zoomed", refuse)
        with pytest.raises(BatchError) as caught:
            estimate_many(y, None, BAND, positions=positions)
    assert len(caught.value.errors) < 15
    rows = [row for row, own in enumerate(caught.value.results) if own is not None]
    quick = [caught.value.results[row] for row in rows]
    assert both_found(quick, truth[rows]).mean() > 0.95
    # The closest pairs cancel most, and lean most on the prior on amplitudes.
    gaps = [np.ptp(own.frequencies) or np.inf for own in quick]
    monkeypatch.setattr(_estimate, "settled", lambda *_: None)
    for at in np.argsort(gaps)[:6]:
        whole = estimate(y[rows[at]], None, BAND, positions=positions)
        assert np.sort(quick[at].frequencies[:, 0]) == pytest.approx(np.sort(whole.frequencies[:, 0]), abs=0.01 / 25)


def test_tones_that_hide_each_other_go_to_the_whole_loop(compiled_only):
    for rng in map(np.random.default_rng, range(10)):
        times = rng.uniform(0, 24, 24)
        y = np.exp(2j * np.pi * (np.outer(times, np.linspace(-0.27, 0.27, 9)) + rng.random(9))).sum(axis=1)
        with pytest.raises(WholeLoop):
            estimate(y + 0.02 * complex_normal(rng, 24), None, BAND, positions=times)
        assert len(estimate(complex_normal(rng, 24), None, BAND, positions=times).frequencies) == 0


@pytest.mark.parametrize("centre", [0.0, 0.3])
def test_a_hill_of_noise_at_uneven_times_goes_to_the_whole_loop(compiled_only, centre):
    for rng in map(np.random.default_rng, range(10)):
        times = rng.uniform(0, 150, 150)
        walk = np.linalg.cholesky(np.exp(-np.abs(times[:, None] - times) / 4)) @ complex_normal(rng, 150)
        y = walk * np.exp(2j * np.pi * centre * times) + 0.5 * complex_normal(rng, 150)
        with pytest.raises(WholeLoop):
            estimate(y, None, (-0.5, 0.5), positions=times)


def test_clutter_goes_to_the_whole_loop(compiled_only):
    with pytest.raises(WholeLoop):
        estimate(record((64,), False, 0, 1, 0), None, (0.05, 0.45), clutter=(-0.01, 0.01))


@pytest.mark.parametrize(
    ("prior", "written"),
    [((0.9, 1.3), 1.2), ((-0.9, -0.7), -0.8), (union((0.4, 0.5), (0.1, 0.25)), 0.2), (None, 0.2)],
)
def test_a_frequency_is_written_in_its_band(compiled_only, prior, written):
    result = estimate(1e-200 * (TONE + 0.1 * complex_normal(np.random.default_rng(1), 200)), None, prior)
    assert result.frequencies[:, 0] == pytest.approx([written], abs=1e-4)
    assert result.predict([0.5]) / 1e-200 == pytest.approx(np.exp(1j * np.pi * written), abs=0.05)


FAULTS = {
    "a decay beside a steady line": lambda _: TONE * np.exp(-K / 150) + TONE**1.5,
    "a growth": lambda _: TONE * np.exp(K / 150),
    "a decay in fading noise": lambda rng: (5 * TONE + 2 * complex_normal(rng, 200)) * np.exp(-K / 50),
    "a faint, fast decay": lambda _: TONE + 1.5 * np.exp(2j * np.pi * 0.3 * K - K / 4),
    "a chirp": lambda _: TONE * np.exp(2j * (K / 200) ** 2),
    "a Gaussian envelope": lambda _: TONE * np.exp(-(((K - 100) / 60) ** 2)),
    "a swell": lambda _: TONE * (1 + 0.4 * np.sin(K / 16)),
    "an end": lambda _: TONE * (K < 190),
    "a burst": lambda _: TONE + 2.5 * (np.abs(K - 77) < 2),
    "a pulse at the start": lambda _: TONE + 5 * (K == 0),
    "colour": lambda rng: TONE + scipy.signal.lfilter([0.2], [1, -0.8], complex_normal(rng, 200)),
    "a line outside": lambda _: TONE + 0.15 * TONE**-1,
    "a line just outside": lambda _: np.exp(2j * np.pi * 0.3505 * K),
    "a slope": lambda _: TONE.real + K / 400,
    "a step": lambda _: TONE.real + 1.0 * (K > 190),
    "an alias": lambda _: np.where(K % 8, np.nan, TONE),
}


@pytest.mark.parametrize("name", FAULTS)
def test_what_plain_lines_do_not_explain_goes_to_the_whole_loop(compiled_only, name):
    for rng in map(np.random.default_rng, range(10)):
        x, noise = FAULTS[name](rng), 0.3 * complex_normal(rng, 200)
        with pytest.raises(WholeLoop):
            quietly(x + (noise if np.iscomplexobj(x) else noise.real), None, (0.1, 0.35))


def test_a_noisy_sensor_goes_to_the_whole_loop(compiled_only):
    y = record((16,), False, 0, 20, 2)
    y[5] += 0.4 * complex_normal(np.random.default_rng(3), 20)
    with pytest.raises(WholeLoop):
        estimate(y, None, (0.05, 0.45), snapshot_axis=1)


def test_the_layout_of_an_array_compiles_nothing_new():
    frozen = TONE + 0.1 * complex_normal(np.random.default_rng(0), len(K))
    frozen.flags.writeable = False
    found = [estimate(y).frequencies for y in (frozen.copy(), frozen, np.repeat(frozen, 2)[::2])]
    np.testing.assert_array_equal(found[1:], found[:2])
    assert len(run.settle.dispatcher.signatures) == 1
