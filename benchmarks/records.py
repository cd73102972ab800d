"""The time and memory of `estimate` on measured and long records, on one thread and a warm cache."""

import functools

import numpy as np

from benchmarks.speed import peak_megabytes
from benchmarks.timing import head, main, measured_data, row, timed, unit
from mdfs_admm import simulate
from tests import instruments
from tests.independent import separation
from tests.measured import RADAR_2D, RADAR_3D, RECORDS, scenes
from tests.noises import quietly


def cost(arguments, E):
    """The cells for time and memory, and the result. The run that measures memory also loads the kernels."""
    call = functools.partial(quietly, **arguments)
    memory = peak_megabytes(call)
    seconds, result = timed(call, 2)
    return f"{seconds / E:.1f} E", f"{memory:.0f} MB", result


def measured():
    """The measured data in MDFS_TEST_DATA."""
    folder, E = measured_data(), unit()
    if folder is None:
        print("skipped: MDFS_TEST_DATA is not set")
        return
    cases = [(name, *case, None) for name, case in scenes(folder).items()]
    for name, radar in ("frame", RADAR_2D), ("cube", RADAR_3D):
        y = np.load(folder / "radar" / f"{name}.npy")
        cases += [(f"whole {name}, order={order}", y - y.mean(0), None, *radar, 8, 0.01, order) for order in (None, 8)]
    head("data", "time", "memory", "lines in the prior", "worst distance to a reference tone", "tolerance")
    for name, y, mask, prior, tones, strongest, tolerance, order in cases:
        *cells, result = cost({"y": y, "Phi": mask, "intervals": prior, "order": order}, E)
        distance = separation(result.frequencies[:strongest], tones).max()
        row(name, *cells, len(result.amplitudes), f"{distance:.2g}", tolerance)
    for name, record in RECORDS.items():
        arguments, judge = record(folder)
        *cells, result = cost(arguments, E)
        row(name, *cells, len(result.amplitudes), "", "met" if judge(result) else "missed")


def long():
    """Two cosines 20 dB below the noise, in bands 2 Hz wide at 8 kHz; and a dozen decaying lines among 300 others."""
    E, rng = unit(), np.random.default_rng(1000)
    head("record", "time", "memory", "right")
    for length, missing in (10**6, 0), (10**7, 0), (10**6, 0.1), (10**7, 0.1):
        arguments, judge = instruments.long_record(rng, length, missing)
        *cells, result = cost(arguments, E)
        row(f"{length:,} samples, {missing:.0%} missing", *cells, judge(result))
    arguments, judge = instruments.crowded_spectrum(rng)
    *cells, result = cost(arguments, E)
    row("32,768 samples, a band of 3,000 bins", *cells, judge(result))


def overrun():
    """Seconds taken under each time limit, on problems that need longer."""
    rng, limits, worst = np.random.default_rng(1000), (0.3, 1.0, 3.0), 0.0
    cases = {
        "a million samples, a tenth missing": instruments.long_record(rng, 10**6, 0.1)[0],
        "a band of 3,000 bins": instruments.crowded_spectrum(rng)[0],
    }
    for shape, tones, samples in [
        ((4096,), 250, 2000),
        ((500_000,), 200, 20_000),
        ((32, 32), 100, 500),
        ((512, 512), 200, 50_000),
        ((32, 32, 32), 200, 3000),
    ]:
        scene = simulate.random_problem(shape, tones=tones, samples=samples, noise=0.1, rng=rng)
        cases[f"{tones} tones, {samples:,} of {'×'.join(map(str, shape))}"] = {"y": scene.y, "Phi": scene.Phi}
    times = rng.uniform(0, 1e4, 50_000)
    scene = simulate.random_problem(None, (1, 2), tones=100, noise=0.1, positions=times, rng=rng)
    cases["100 tones at 50,000 random times"] = {"y": scene.y, "intervals": (1, 2), "positions": times}
    head("problem", *(f"limit {limit:g} s" for limit in limits))
    for name, arguments in cases.items():
        quietly(**arguments, time_limit=1.0)  # loads the kernels
        seconds = [timed(functools.partial(quietly, **arguments, time_limit=limit))[0] for limit in limits]
        worst = max(worst, *((s - limit) / max(0.2 * limit, 0.2) for s, limit in zip(seconds, limits, strict=True)))
        row(name, *(f"{s:.2f} s" for s in seconds))
    print(f"\nThe worst overrun, as a share of the larger of 20% and 0.2 s: {worst:.2f}")


if __name__ == "__main__":
    main(__doc__, [measured, long, overrun])
