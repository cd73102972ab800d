import numpy as np
import pytest
from scipy.io import loadmat

BANDS = "--band -0.1:0.1 --band 0.3:0.4"


def test_fills_the_gaps_of_a_table(run):
    t = np.arange(200) / 100
    x = 4 + np.cos(2 * np.pi * 3 * t) + np.sin(2 * np.pi * 7.3 * t)
    y = x + 0.05 * np.random.default_rng(0).standard_normal(200)
    y[80:90] = np.nan
    np.savetxt("gappy.csv", np.c_[t, y], delimiter=",", header="time (s),volts", comments="")
    done = run("reconstruct gappy.csv --fs auto --band 0:10 --output filled.csv --plot filled.png")
    table = np.genfromtxt("filled.csv", delimiter=",", names=True)
    assert (done.status, table.dtype.names) == (0, ("position_0", "x", "error"))
    assert done.out.startswith("Reconstruction: solved; real")
    assert np.allclose(table["position_0"], t)
    assert np.all(np.abs(table["x"] - x) < np.minimum(5 * table["error"], 0.15))


def test_every_format_holds_the_same_signal(run, y):
    fields = run(f"reconstruct y.npy {BANDS} --json --output out.npz").json
    assert (fields["format_version"], fields["command"], fields["status"]) == (1, "reconstruct", "solved")
    assert np.allclose(np.array(fields["x"]) @ [1, 1j], y, atol=1e-4)
    for suffix in "mat", "csv":
        run(f"reconstruct y.npy {BANDS} --output out.{suffix}")
    table, matlab = np.genfromtxt("out.csv", delimiter=",", names=True), loadmat("out.mat")
    with np.load("out.npz") as file:
        assert np.array_equal(file["x"], matlab["x"])
        assert np.array_equal(file["x"].ravel(), table["re"] + 1j * table["im"])
        assert np.array_equal(file["errors"].ravel(), table["error"])
    assert np.array_equal(np.c_[table["position_0"], table["position_1"]], np.argwhere(np.ones(y.shape)))


def test_snapshots_get_a_column(run, y):
    assert run("reconstruct y.npy --snapshot-axis 0 --band 3:4 --fs 10 --output out.csv").status == 0
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    picked = y[table["snapshot"].astype(int), np.rint(10 * table["position_0"]).astype(int)]
    assert np.allclose(table["re"], picked.real, atol=1e-3)


@pytest.mark.parametrize(
    ("flags", "named"), [("--noise -1", "--noise"), ("--order 2", "--order"), ("--real", "--real")]
)
def test_bad_flags_are_named(run, flags, named):
    assert named in run(f"reconstruct y.npy {flags}").refusal


def test_solve_reports_lines_outside_the_prior(run):
    line = "solve y.npy --band -0.1:0 --band 0.3:0.4 --outside 2"
    assert np.allclose(run(line + " --json").json["outside_frequencies"], [[0.08, 0.38]], atol=1e-4)
    assert "Outside the prior" in run(line).out
    assert "--outside 0.5" in run("solve y.npy --outside 0.5").refusal
