"""Touchstone files written out from the specification's definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mdfs_admm import load, read

from .support import assert_same, refusal

RNG = np.random.default_rng(0)
S = 0.2 * (RNG.normal(size=(3, 4, 4)) + 1j * RNG.normal(size=(3, 4, 4)))
TWO = S[:, :2, :2]


def rows(values):
    """A line for each frequency, with its values in C order."""
    cells = np.c_[1 + np.arange(len(values)), np.ascontiguousarray(values).reshape(len(values), -1).view(float)]
    return "".join(" ".join(map(repr, row)) + "\n" for row in cells.tolist())


def version2(values, ports, keywords="", parameter="S"):
    return (
        f"! An analyser\n[Version] 2.0\n# GHz {parameter} RI R 50\n[Number of Ports] {ports}\n"
        f"[Number of Frequencies] {len(values)}\n{keywords}\n[Network Data]\n{rows(values)}[End]\n"
    )


def matrix(path, names=("S11", "S12", "S21", "S22")):
    return np.stack([load(path, name) for name in names], axis=1).reshape(-1, 2, 2)


def converted(s, parameter, ohms):
    """From the ports' voltages and currents, for each incident wave."""
    roots = np.sqrt(np.broadcast_to(ohms, s.shape[1]))[:, None]
    v, i = roots * (np.eye(s.shape[1]) + s), (np.eye(s.shape[1]) - s) / roots
    gives_voltage = np.reshape({"Z": True, "Y": False, "H": [True, False], "G": [False, True]}[parameter], (-1, 1))
    return np.where(gives_voltage, v, i) @ np.linalg.inv(np.where(gives_voltage, i, v))


@pytest.mark.parametrize("parameter", "YZHG")
def test_version_1_is_normalised_and_version_2_is_not(write, parameter):
    text = f"# GHz {parameter} RI R 75\n" + rows(converted(TWO, parameter, 1).transpose(0, 2, 1))
    for name in "a.s2p", f"a.{parameter}2p":
        assert_allclose(matrix(write(text, name)), TWO, atol=1e-9)
    text = version2(converted(TWO, parameter, [50, 75]), 2, "[Two-Port Data Order] 12_21\n[Reference] 50 75", parameter)
    assert_allclose(matrix(write(text, "a.ts")), TWO, atol=1e-9)


@pytest.mark.parametrize("order", ["21_12", "12_21"])
@pytest.mark.parametrize("half", ["Upper", "Lower"])
def test_half_a_matrix(write, half, order):
    symmetric = TWO + TWO.transpose(0, 2, 1)
    keywords = f"[Two-Port Data Order] {order}\n[Matrix Format] {half}"
    assert_same(matrix(write(version2(symmetric[:, [0, 0, 1], [0, 1, 1]], 2, keywords), "a.s2p")), symmetric)


@pytest.mark.parametrize("parameter", "SZ")
def test_mixed_modes_are_named(write, parameter):
    values = S if parameter == "S" else converted(S, "Z", [100, 25, 100, 25])
    path = write(version2(values, 4, "[Mixed-Mode Order] D2,4 C2,4\nD1,3 C1,3", parameter), "a.ts")
    assert "'SDD21'" in refusal(path, "S21")
    assert_allclose(matrix(path, ["SDD22", "SDC21", "scd12", "SCC11"]), S[:, ::3, ::3], atol=1e-9)
    assert_allclose(load(path, "SDD21"), S[:, 0, 2], atol=1e-9)


def test_an_information_block_is_skipped(write):
    keywords = "[Begin Information]\n[Maker] A\n# 5 6\n7 8 9\n[End Information]"
    assert_same(load(write(version2(S[:, 0, 0], 1, keywords), "a.s1p")), S[:, 0, 0])


@pytest.mark.parametrize("start", [1, 3])
def test_noise_data_are_skipped(write, start):
    text = "# GHz S RI R 50\n" + rows(TWO.transpose(0, 2, 1)) + f"! noise\n{start} 0.7 0.6 69 0.4\n9 2.7 0.5 -33 0.4\n"
    assert_same(matrix(write(text, "a.s2p")), TWO)


def test_falling_frequencies_are_not_taken_for_noise(write):
    text = "# GHz S RI R 50\n" + "".join(rows(TWO).splitlines(True)[::-1])
    assert "do not rise" in refusal(write(text, "a.s2p"), "S21")


def test_what_else_is_named_ts(write):
    assert read(write("# a time series\ntime,x\n0,1\n0.5,2\n", "a.ts")).fs == 2
    assert 'format="s2p"' in refusal(write("# GHz S RI R 50\n" + rows(TWO), "a.ts"))
