"""Each cell of the manual's table of options: a tick has its effect, and a blank is refused by name."""

import re
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import mdfs_admm
from tests.independent import complex_normal
from tests.marks import OUTLIERS, expecting

K, F, BAND, NOISE, FRAMES = np.arange(64), 0.2, (0.1, 0.3), 0.05, 12
SENSORS = np.column_stack([np.zeros(8), np.arange(8) / 2])
RADAR = mdfs_admm.Fmcw(77e9, 60e12, 5e6, 60e-6)


def cells():
    text = (Path(__file__).parents[1] / "docs" / "which-call.md").read_text(encoding="utf-8")
    head, _, *rows = (line.split("|")[1:-1] for line in text[text.index("| Option |") :].split("\n\n")[0].splitlines())
    for names, *marks in rows:
        for call, mark in zip(head[1:], marks, strict=True):
            yield from ((option, call.strip(" `"), bool(mark.strip())) for option in re.findall(r"`(\w+)`", names))


def tone(frequency=F, times=K):
    return np.exp(2j * np.pi * frequency * times)


def noise(rng, shape=K.shape):
    return NOISE * complex_normal(rng, shape)


def on_series(call, draw, intervals=BAND, **options):
    """`draw` gives a record, or one of `track`'s frames."""
    rng = np.random.default_rng(0)
    if call == "track":
        y, options = np.stack([draw(rng) for _ in range(FRAMES)], axis=-1), options | {"frame_axis": -1}
    else:
        y = draw(rng)
    if call == "solve":
        options = {"tau": mdfs_admm.tau_for(NOISE, 64)} | options
    return getattr(mdfs_admm, call)(y, intervals=intervals, **options)


def on_array(azimuths=(20,), sizes=(1,), **options):
    rng = np.random.default_rng(0)
    steering = np.exp(2j * np.pi * np.outer(SENSORS[:, 1], np.sin(np.radians(azimuths))))
    y = steering * sizes @ complex_normal(rng, (len(azimuths), 50)) + noise(rng, (8, 50))
    return mdfs_admm.directions(y, SENSORS, wavelength=1, azimuth=(-90, 90), **options)


def on_radar(size=1.0, static=0.0, **options):
    """A target that moves, beside one at rest."""
    y = RADAR.simulate((32, 64), ranges=[3, 5], speeds=[4, 0], amplitudes=[size, static])
    return mdfs_admm.targets(y + noise(np.random.default_rng(0), y.shape), RADAR, **options)


def on_any(call, **options):
    if call == "directions":
        return on_array(**options)
    return on_radar(**options) if call == "targets" else on_series(call, plain, **options)


def lines(result, band=BAND):
    """The frequencies, strongest first: of the middle frame of tracks, and of a spectrum only its peak."""
    if isinstance(result, mdfs_admm.Reconstruction):
        points = np.linspace(*band, 401)
        return [points[result.spectrum(points).argmax()]]
    frequencies = result.frequencies[FRAMES // 2] if isinstance(result, mdfs_admm.Tracks) else result.frequencies
    return [f for f in frequencies[:, 0] if np.isfinite(f)]


def assert_lines(result, *frequencies, band=BAND):
    assert lines(result, band) == pytest.approx(frequencies, abs=np.ptp(band) / 50)


def plain(rng):
    return tone() + noise(rng)


def works_time_limit(call):
    with pytest.warns(mdfs_admm.ConvergenceWarning, match="time_limit"):
        result = on_any(call, time_limit=1e-9)
    assert result.status == "time_limit"


def works_fs(call):
    if call != "directions":
        assert_lines(on_series(call, plain, (10, 30), fs=100), 20, band=(10, 30))
        return
    rng, frequencies = np.random.default_rng(0), np.fft.rfftfreq(4000, 1 / 8000)
    leads = SENSORS[:, 1] / 5 * np.sin(np.radians(20)) / 343
    y = np.fft.irfft(complex_normal(rng, 2001) * np.exp(2j * np.pi * np.outer(leads, frequencies)))
    y += 0.1 * y.std() * rng.standard_normal(y.shape)
    result = mdfs_admm.directions(y, SENSORS / 5, fs=8000, speed=343, band=(500, 1500), azimuth=(-90, 90))
    assert result.azimuths == pytest.approx([20], abs=0.5)


def works_Phi(call):
    symbols = 1j ** np.random.default_rng(1).integers(4, size=64)
    assert_lines(on_series(call, lambda rng: symbols * plain(rng), Phi=symbols), F)


def works_shape(call):
    def draw(rng):
        return np.outer(tone()[:8], tone(0.15)[:8]).ravel() + noise(rng)

    result = on_series(call, draw, [BAND, BAND], shape=(8, 8))
    if call == "reconstruct":
        assert result.x == pytest.approx(np.outer(tone()[:8], tone(0.15)[:8]), abs=NOISE)
    else:
        assert result.frequencies.reshape(-1, 2)[0] == pytest.approx([F, 0.15], abs=0.005)


def works_positions(call):
    times = np.random.default_rng(1).uniform(0, 64, 64)
    assert_lines(on_series(call, lambda rng: tone(F, times) + noise(rng), positions=times), F)


def works_snapshot_axis(call):
    assert_lines(on_series(call, lambda rng: np.outer([1, -1j, 1], tone()) + noise(rng, (3, 64)), snapshot_axis=0), F)


def works_verbose(call, capsys):
    on_series(call, plain)
    assert not capsys.readouterr().out
    on_series(call, plain, verbose=True)
    assert capsys.readouterr().out


def works_noise(call):
    result = on_series(call, plain, noise=4 * NOISE)
    assert_lines(result, F)
    assert result.noise == pytest.approx(4 * NOISE)


def works_real(call):
    def draw(rng):
        return plain(rng).real

    cosine, halves = (on_series(call, draw, [[BAND, (-0.3, -0.1)]], real=real) for real in (True, False))
    if call == "reconstruct":
        assert (np.isrealobj(cosine.x), np.isrealobj(halves.x)) == (True, False)
    else:
        assert_lines(cosine, F)
        assert sorted(lines(halves)) == pytest.approx([-F, F], abs=0.001)


def works_clutter(call):
    def draw(rng):
        return plain(rng) + np.exp(2j * np.pi * np.outer(K, rng.uniform(0.1, 0.12, 20))) @ complex_normal(rng, 20) * 30

    if call == "targets":
        assert on_radar(static=100, clutter=(-0.1, 0.1)).speeds == pytest.approx([4], abs=0.01)
    else:
        assert_lines(on_series(call, draw, clutter=(0.1, 0.12)), F)


def works_false_alarm(call):
    def count(false_alarm):
        if call == "directions":
            return len(on_array(sizes=[0.55 * NOISE], false_alarm=false_alarm).azimuths)
        if call == "targets":
            return len(on_radar(0.15 * NOISE, false_alarm=false_alarm).ranges)
        size = NOISE * (0.45 if call == "track" else 0.7)
        return len(lines(on_series(call, lambda rng: size * tone() + noise(rng), false_alarm=false_alarm)))

    assert (count(0.01), count(1e-100)) == (1, 0)


def works_order(call):
    if call == "directions":
        assert on_array((20, -40), (1, 0.1), order=1).azimuths == pytest.approx([20], abs=0.5)
    else:
        assert_lines(on_series(call, lambda rng: plain(rng) + 0.2 * tone(0.26), order=1), F)


def works_outside(call):
    def draw(rng):
        return plain(rng) + 0.5 * tone(0.7)

    if call == "solve":
        result = on_series(call, draw, outside=2)
        assert result.outside.frequencies[0] == pytest.approx([0.7], abs=0.001)
    else:
        result = on_series(call, draw, outside=False, floor="white")
        assert result.noise == pytest.approx(0.5, rel=0.1)
        assert on_series(call, draw, outside=True).noise == pytest.approx(NOISE, rel=0.25)
    assert_lines(result, F)


def works_decay(call):
    result = on_series(call, lambda rng: tone() * np.exp(-0.03 * K) + noise(rng), decay=(0.01, 0.1))
    assert_lines(result, F)
    assert np.nanmean(result.decays) == pytest.approx(0.03, rel=0.1)


def works_outliers(call):
    def draw(rng):
        return plain(rng) + 4 * (rng.integers(64) == K)

    assert on_series(call, draw, outliers=False, floor="white").noise == pytest.approx(0.5, rel=0.1)
    with expecting(OUTLIERS if call == "estimate" else None):
        assert on_series(call, draw, outliers=True).noise == pytest.approx(NOISE, rel=0.25)


def works_floor(call):
    def draw(rng):
        return tone() + scipy.signal.lfilter([1], [1, -0.9], noise(rng))

    found, white = (on_series(call, draw, floor=floor, outside=False) for floor in ("auto", "white"))
    assert_lines(white, F)
    assert np.nanmean(white.frequency_errors) > 1.3 * np.nanmean(found.frequency_errors)  # red noise is low at F


def works_harmonics(call):
    result = on_series(call, lambda rng: 0.5 * tone(0.13) + tone(0.26) + noise(rng), harmonics=[1, 2])
    assert_lines(result, 0.13)
    assert np.abs(result.harmonics).reshape(-1, 2).mean(axis=0) == pytest.approx([0.5, 1], abs=0.05)


def works_tau(call):
    assert np.abs(on_series(call, lambda _: tone(), tau=16).amplitudes) == pytest.approx([1 - 16 / 64], rel=1e-3)


@pytest.mark.parametrize(("option", "call", "is_ticked"), list(cells()))
def test_cell(option, call, is_ticked, capsys):
    if not is_ticked:
        with pytest.raises(TypeError, match=rf"\b{option}\b"):
            on_any(call, **{option: None})
    elif option == "verbose":
        works_verbose(call, capsys)
    else:
        globals()[f"works_{option}"](call)
