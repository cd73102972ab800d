"""What makes large problems cheap leaves their optimum and its proof as they are."""

from unittest import mock

import numpy as np
import pytest

import mdfs_admm
from benchmarks.suite.cases import far_band, separated_tones
from mdfs_admm._convex.paths import Outcome, lattice, lines_of
from mdfs_admm._convex.polish.newton import Newton
from mdfs_admm._core.input.prior import read_prior
from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.problem import Options, Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.spectrum import polynomial
from mdfs_admm._core.spectrum.analyser import Analyser
from mdfs_admm._core.spectrum.spaces import SampleSpace
from tests.independent import atom, check_certificate, complex_normal, in_box, largest_modulus, phases, signal
from tests.marks import not_sparse


def picked(shape, *indices):
    mask = np.zeros(shape, bool)
    mask[np.ix_(*(np.arange(n)[index] for n, index in zip(shape, indices, strict=True)))] = True
    return mask


MASKS = {
    "whole, even": np.ones(1024, bool),
    "whole, odd": np.ones(1001, bool),
    "nearly whole": np.arange(1200) % 50 > 0,
    "whole, three axes": np.ones((2, 25, 24), bool),
    "a product": picked((12, 10, 90), np.s_[:], [0, 5, 9], np.s_[1::3]),
}


@pytest.mark.parametrize("name", MASKS)
def test_the_gram_matrix_is_that_of_the_atoms_and_their_derivatives(name):
    mask, rng = MASKS[name], np.random.default_rng(0)
    shape, picks = mask.shape, Picks(mask.shape, np.flatnonzero(mask))
    first = rng.random(len(shape))
    bins = np.array([0, 0, 1e-6, 0.2, 0.3, 1, 7.5])[:, None]
    frequencies = np.vstack([first + bins / shape, first + 1 + 1e-4, first - 3, first - 1.4])
    space = SampleSpace(Problem(np.ones((picks.count, 1)), picks, read_prior(None, shape, 1.0)))
    gram = space.frame(frequencies, np.zeros(10, int)).gram(np.full(picks.count, 3.0), True)

    times = np.array(np.nonzero(mask)) - (np.array(shape)[:, None] - 1) / 2
    atoms = np.exp(2j * np.pi * frequencies @ times)
    jets = np.vstack([atoms, *(2j * np.pi * t * atoms for t in times)])
    norms = np.linalg.norm(jets, axis=1)
    np.testing.assert_allclose((gram - 3 * jets.conj() @ jets.T) / np.outer(norms, norms), 0, atol=1e-10)


LATTICES = {
    "pilots": ((14, 160), ([2, 11], np.s_[1::4]), [(-0.02, 0.02), (0.9, 0.05)], None),
    "aliases in the band": ((64, 40), (np.s_[3:50:3], np.s_[::2]), [(0.2, 0.7), None], None),
    "one row": ((50, 45), ([7], np.s_[:]), [(0.2, 0.3), (1.1, 1.4)], None),
    "a soft prior": ((48, 48), (np.s_[5:20], np.s_[::2]), [(0.1, 0.3), (0.1, 0.2)], 2),
}


@pytest.mark.parametrize("name", LATTICES)
@not_sparse
def test_samples_on_a_lattice_have_the_optimum_of_the_whole_grid(name, capsys):
    (shape, indices, box, cost), rng = LATTICES[name], np.random.default_rng(1)
    mask = picked(shape, *indices) & (rng.random(shape) < 0.9)
    y = signal(in_box(rng, box, 3), phases(rng, 3), shape) + 0.1 * complex_normal(rng, shape)
    y += 0.5 * atom([0.6, 0.4], shape) if cost else 0
    options = {"tau": mdfs_admm.tau_for(0.1, int(mask.sum())), "outside": cost}
    solution = mdfs_admm.solve(y, mask, box, verbose=True, **options)
    assert "on a lattice" in capsys.readouterr().out
    check_certificate(solution, y, mask, [box], options["tau"], outside=cost)
    with mock.patch.object(lattice, "_LEAST_GRID", np.inf):
        assert mdfs_admm.solve(y, mask, box, **options).objective == pytest.approx(solution.objective, rel=2e-6)
    assert len(mdfs_admm.solve(y, mask, box, warm_start=solution, **options).history) < len(solution.history)


@pytest.mark.parametrize("seed", range(6))
def test_a_search_that_drops_followers_on_ridges_finds_the_same_maximum(seed):
    """A flat spectrum has many peaks of nearly one height, and a band under a bin wide makes each a ridge."""
    rng, shape, box = np.random.default_rng(seed), (6, 10, 60), [None, (0.1, 0.105), (0.2, 0.8)]
    dual = np.fft.ifftn(phases(rng, 360).reshape(6, 1, 60)) + 1e-3 * complex_normal(rng, shape)
    search = Analyser(shape, read_prior(box, shape, 1.0), 1e-15)(dual.reshape(-1, 1))
    with mock.patch.object(polynomial, "_CROWD", 0):
        top, peaks = search.maximum(0.0)
    with mock.patch.multiple(polynomial, _CROWD=np.inf, _MANY_TERMS=np.inf):
        expected, every = search.maximum(0.0)
    assert top == pytest.approx(expected, rel=1e-11)
    assert top >= largest_modulus(dual, box, 130)
    assert abs(np.vdot(dual, atom(peaks.frequencies[0], shape))) == pytest.approx(top, rel=1e-11)
    assert len(peaks) < len(every)


@pytest.mark.long
@pytest.mark.parametrize("shape", [(1024,), (48, 48)])
def test_two_hundred_separated_atoms_take_few_steps(shape):
    case = separated_tones(0, shape, int(np.prod(shape)))
    with mock.patch.object(Newton, "step", autospec=True, side_effect=Newton.step) as step:
        solution = case.solve()
    check_certificate(solution, *case.arguments, [[None] * len(shape)], case.options["tau"])
    assert (solution.certified, len(solution.frequencies)) == (True, 200)
    assert step.call_count <= 50


@pytest.mark.parametrize(("split", "lines"), [(1e-4, 40), (0.5, 41)])
def test_among_many_atoms_a_split_one_is_joined_and_a_close_pair_stays(split, lines):
    frequencies = np.append(np.arange(40) / 41, split / 256)[:, None]
    atoms = Tones(frequencies, np.zeros(41, int), np.ones((41, 1), complex))
    x, prior = atoms.signal((256,)), read_prior(None, (256,), 1.0)
    outcome = Outcome(Status.solved, "", x, 41.0, x, 0.0, None, atoms)
    problem = Problem(x, Picks.everything((256,)), prior, 1.0)
    assert len(lines_of(outcome, problem, Options(True, 1e-6, 1), Clock(None))) == lines


@pytest.mark.long
@pytest.mark.parametrize("start", [0, 50])
@pytest.mark.parametrize("seed", range(6))
def test_a_band_a_million_cycles_from_zero_is_certified(seed, start):
    case = far_band(seed, start)
    solution, times = case.solve(), case.options["positions"]
    assert (solution.certified, len(solution.frequencies)) == (True, 2)
    assert solution.objective == pytest.approx(2, rel=1e-6)
    band = np.exp(2j * np.pi * np.outer(np.linspace(1e6, 1e6 + 10, 5001), times))
    assert np.abs(band @ solution.dual.conj()).max() <= 1 + 1e-6
