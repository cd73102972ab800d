"""Every form of `y` and `Phi` describes the same problem, and so has the same answer."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from mdfs_admm import solve
from tests.independent import atom, complex_normal, in_box, phases, random_mask, relative, signal
from tests.marks import not_sparse

SHAPE = (5, 6)
BOX = [(0.1, 0.4), (0.5, 0.8)]
TONES = np.array([[0.13, 0.77], [0.37, 0.54]])
AMPLITUDES = np.array([2, 1j])
X = signal(TONES, AMPLITUDES, SHAPE)
MASK = random_mask(np.random.default_rng(0), SHAPE, 18)
PICK = np.eye(30)[MASK.ravel()]
WEIGHTS = MASK * (1 + np.random.default_rng(1).random(SHAPE)) * phases(np.random.default_rng(2), 30).reshape(SHAPE)
MIXED = complex_normal(np.random.default_rng(3), (18, 18)) @ PICK
POINTS = in_box(np.random.default_rng(4), BOX, 40)
DIAGONAL = np.diag(WEIGHTS.ravel())
FLAT = {"shape": SHAPE}


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def with_repeats():
    """A sparse matrix that stores each entry as two halves, and a zero."""
    rows, columns = PICK.nonzero()
    return sp.coo_array(
        (np.r_[np.full(36, 0.5), 0], (np.r_[rows, rows, 0], np.r_[columns, columns, 29])), shape=PICK.shape
    )


def flat_only(matrix):
    """An operator whose functions, like most that users write, expect flat vectors."""
    return LinearOperator(
        matrix.shape, lambda v: (matrix * v).sum(axis=1), lambda v: (matrix.conj().T * v).sum(axis=1), dtype=complex
    )


ON_GRID = np.diag(MASK.ravel() * 1.0)
# name: y, Phi, options, and the matrix that takes the flat signal to the flat y
FORMS = {
    "nan": (np.where(MASK, X, np.nan), None, {}, ON_GRID),
    "flat nan": (np.where(MASK, X, np.nan).ravel(), None, FLAT, ON_GRID),
    "masked": (np.ma.array(np.where(MASK, X, 1e9), mask=~MASK), None, {}, ON_GRID),
    "masked rows": (list(np.ma.array(np.where(MASK, X, 1e9), mask=~MASK)), None, {}, ON_GRID),
    "masked Phi": (X, np.ma.array(np.ones(SHAPE), mask=~MASK), {}, ON_GRID),
    "rubbish under the mask": (np.where(MASK, X, np.inf), MASK, {}, ON_GRID),
    "nan and a mask": (np.where(MASK, X, np.nan), np.ones(SHAPE), {}, ON_GRID),
    **{
        f"mask {np.dtype(kind)}": (X, MASK.astype(kind), {}, ON_GRID)
        for kind in (bool, np.uint8, int, np.float16, np.float32, np.complex64)
    },
    "sparse mask": (X, sp.csr_array(MASK), {}, ON_GRID),
    "flat mask": (X.ravel(), MASK.ravel(), FLAT, ON_GRID),
    "column and flat mask": (X.reshape(-1, 1), MASK.ravel(), FLAT, ON_GRID),
    "column and column mask": (X.reshape(-1, 1), MASK.reshape(-1, 1), FLAT, ON_GRID),
    "lists": (X.tolist(), MASK.tolist(), {}, ON_GRID),
    "fortran": (np.asfortranarray(X), np.asfortranarray(MASK), {}, ON_GRID),
    "read-only": (read_only(X), read_only(MASK), {}, ON_GRID),
    "big-endian": (X.astype(">c16"), MASK.astype(">f8"), {}, ON_GRID),
    "weights": (WEIGHTS * X, WEIGHTS, {}, DIAGONAL),
    "listed": (X[MASK], MASK, {}, PICK),
    "listed, fortran": (X[MASK], np.asfortranarray(MASK), {}, PICK),
    "listed, integer grid": (X[MASK], MASK.astype(int), {}, PICK),
    "listed, flat grid": (X[MASK], MASK.ravel(), FLAT, PICK),
    "listed column": (X[MASK][:, None], MASK, {}, PICK),
    "listed row": (X[MASK][None], MASK, {}, PICK),
    "selection": (X[MASK], PICK, FLAT, PICK),
    "integer selection": (X[MASK], PICK.astype(np.int8), FLAT, PICK),
    "shuffled selection": (X[MASK][::-1], PICK[::-1], FLAT, PICK[::-1]),
    "repeated rows": (np.tile(X[MASK], 2), np.tile(PICK, (2, 1)), FLAT, np.tile(PICK, (2, 1))),
    "dense": (MIXED @ X.ravel(), read_only(MIXED), FLAT, MIXED),
    "dense, column": (MIXED @ X.reshape(-1, 1), np.asfortranarray(MIXED), FLAT, MIXED),
    **{
        kind.__name__: (X[MASK], kind(PICK), FLAT, PICK)
        for kind in (sp.csr_matrix, sp.csc_array, sp.coo_matrix, sp.lil_array, sp.dok_matrix, sp.bsr_array)
    },
    "sparse with repeats": (X[MASK], with_repeats(), FLAT, PICK),
    "sparse, mixed": (MIXED @ X.ravel(), sp.csc_matrix(MIXED), FLAT, MIXED),
    "operator": (MIXED @ X.ravel(), aslinearoperator(MIXED), FLAT, MIXED),
    "operator without rmatvec": (X[MASK], LinearOperator((18, 30), lambda v: v[MASK.ravel()]), FLAT, PICK),
    "operator on real vectors": (X[MASK], LinearOperator((18, 30), lambda v: PICK @ v.astype(float)), FLAT, PICK),
    "operator on flat vectors": (MIXED @ X.ravel(), flat_only(MIXED), FLAT, MIXED),
    "diagonal": (DIAGONAL @ X.ravel(), DIAGONAL, FLAT, DIAGONAL),
    "diagonal 0/1": ((MASK * X).ravel(), ON_GRID, FLAT, ON_GRID),
    "diagonal, y on the grid": (WEIGHTS * X, sp.diags(WEIGHTS.ravel()), {}, DIAGONAL),
}


def check_dual(solution, y, matrix, tau=0.0, fs=1.0):
    """`dual_polynomial` and `lower_bound` against their definitions. Rows of `y` are samples, columns snapshots."""
    q = solution.dual.reshape(len(matrix), -1)
    seen = matrix.any(axis=1)
    assert not q[~seen].any()
    expected = (q.conj().T @ matrix @ np.array([atom(f, SHAPE).ravel() for f in POINTS]).T).T
    np.testing.assert_allclose(solution.dual_polynomial(POINTS * fs).reshape(expected.shape), expected, atol=1e-8)
    assert np.linalg.norm(expected, axis=1).max() <= 1 + 1e-6
    bound = np.vdot(q[seen], np.reshape(y, q.shape)[seen]).real - tau * np.vdot(q, q).real / 2
    assert solution.lower_bound == pytest.approx(bound, rel=1e-8)
    assert bound == pytest.approx(solution.objective, rel=1e-4)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_signal_and_its_proof(name, polish):
    y, Phi, options, matrix = FORMS[name]
    solution = solve(y, Phi, BOX, polish=polish, **options)
    assert solution.status == "solved"
    assert solution.certified is polish
    assert (solution.atoms is not None) is polish
    assert solution.x.shape == SHAPE
    assert relative(solution.x, X) < 1e-4
    assert solution.residual <= 1e-6
    assert solution.objective == pytest.approx(3, rel=1e-5)
    np.testing.assert_allclose(solution.frequencies, TONES, atol=1e-5)
    np.testing.assert_allclose(solution.amplitudes, AMPLITUDES, atol=1e-3)
    assert solution.dual.shape == np.shape(y)
    check_dual(solution, y, matrix)


@pytest.mark.parametrize("name", ["nan", "masked", "weights", "dense, column", "sparse with repeats", "sparse, mixed"])
def test_inputs_are_not_modified(name):
    y, Phi, options, _ = FORMS[name]
    own_y, own_Phi, box = copy.deepcopy((y, Phi, BOX))
    solution = solve(own_y, own_Phi, box, **options)
    np.testing.assert_array_equal(np.asarray(own_y), np.asarray(y))
    np.testing.assert_array_equal(*((P.data if sp.issparse(P) else P) for P in (own_Phi, Phi)))
    assert box == BOX
    assert not np.shares_memory(solution.x, own_y)
    assert not np.shares_memory(solution.dual, own_y)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("gain", [1e-6, 300.0])
@pytest.mark.parametrize("name", ["weights", "dense", "csc_array", "operator"])
def test_tau_and_fs_are_in_the_users_units_whatever_the_scale_of_phi(name, gain, polish):
    y, Phi, options, matrix = FORMS[name]
    y = gain * (y + 0.05 * complex_normal(np.random.default_rng(0), y.shape))
    fs, tau = np.array([1000.0, 0.02]), 0.8 * gain**2
    box = [(low * rate, high * rate) for (low, high), rate in zip(BOX, fs, strict=True)]
    solution = solve(y, Phi * gain, box, fs=fs, tau=tau, polish=polish, **options)
    check_dual(solution, y, gain * matrix, tau, fs)
    seen = matrix.any(axis=1)
    misfit = np.linalg.norm((y.ravel() - gain * matrix @ solution.x.ravel())[seen])
    assert solution.residual == pytest.approx(misfit / np.linalg.norm(y.ravel()[seen]))
    np.testing.assert_allclose(solution.frequencies[:2] / fs, TONES, atol=0.02)
    if polish:
        assert solution.objective == pytest.approx(np.abs(solution.atoms.amplitudes).sum() + misfit**2 / (2 * tau))


SNAPSHOT_AMPLITUDES = complex_normal(np.random.default_rng(5), (2, 3)) * [[3], [1]]
SNAPSHOTS = np.stack([signal(TONES, column, SHAPE) for column in SNAPSHOT_AMPLITUDES.T], axis=-1)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("axis", [0, 1, 2, -1, -2, -3])
def test_snapshots_on_any_axis_of_a_grid(axis, polish):
    y = np.moveaxis(SNAPSHOTS, -1, axis)
    solution = solve(y, MASK, BOX, snapshot_axis=axis, polish=polish)
    assert solution.x.shape == solution.dual.shape == y.shape
    assert relative(solution.x, y) < 1e-4
    np.testing.assert_allclose(solution.amplitudes, SNAPSHOT_AMPLITUDES, atol=1e-3)
    assert solution.objective == pytest.approx(np.linalg.norm(SNAPSHOT_AMPLITUDES, axis=1).sum(), rel=1e-5)
    last = copy.copy(solution)
    object.__setattr__(last, "dual", np.moveaxis(solution.dual, axis, -1))
    check_dual(last, SNAPSHOTS, ON_GRID)


@pytest.mark.parametrize("axis", [0, 1, -1, -2])
@pytest.mark.parametrize(("Phi", "matrix", "options"), [(MASK, PICK, {}), (MIXED, MIXED, FLAT)])
def test_listed_snapshots_come_back_first_or_last_as_they_came(Phi, matrix, options, axis):
    y = np.moveaxis(matrix @ SNAPSHOTS.reshape(30, 3), -1, axis)
    solution = solve(y, Phi, BOX, snapshot_axis=axis, **options)
    assert solution.dual.shape == y.shape
    assert relative(solution.x, np.moveaxis(SNAPSHOTS, -1, -(axis % 2))) < 1e-5


def test_one_snapshot_keeps_its_axis():
    solution = solve(X[None], MASK, BOX, snapshot_axis=0)
    assert solution.x.shape == (1, *SHAPE)
    np.testing.assert_allclose(solution.amplitudes, AMPLITUDES[:, None], atol=1e-5)
    assert solution.dual_polynomial(POINTS).shape == (len(POINTS), 1)


@pytest.mark.parametrize("polish", [True, False])
@pytest.mark.parametrize("kind", [np.int8, np.int64, np.float32])
def test_integer_samples(kind, polish):
    y = np.tile([100, 0, -100, 0], 3).astype(kind)
    solution = solve(y, polish=polish)
    np.testing.assert_allclose(np.sort(solution.frequencies[:, 0]), [0.25, 0.75], atol=1e-6)
    np.testing.assert_allclose(solution.amplitudes, 50, atol=1e-3)


def test_the_least_integer_is_a_weight_like_any_other():
    weights = np.where(MASK, -128, 0).astype(np.int8)
    assert relative(solve(weights * X, weights, BOX).x, X) < 1e-6


def test_a_flat_problem_is_one_dimensional_without_shape():
    x = signal([[0.2]], [1], (30,))
    assert relative(solve(MIXED @ x, MIXED, (0.1, 0.3)).x, x) < 1e-6
    assert relative(solve(MIXED @ x, MIXED).x, x) < 1e-6


def test_equal_sides_are_assumed_with_a_warning():
    x = signal(TONES, AMPLITUDES, (5, 5))
    Phi = complex_normal(np.random.default_rng(0), (16, 25))
    with pytest.warns(UserWarning, match=r"\(5, 5\).*shape") as caught:
        solution = solve(Phi @ x.ravel(), Phi, BOX)
    assert relative(solution.x, x) < 1e-6
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("y", "Phi"), [(X.ravel(), None), (MIXED @ X.ravel(), MIXED)])
def test_two_bands_for_a_series_name_both_readings(y, Phi):
    with pytest.raises(ValueError, match=r"several bands on one axis.*shape"):
        solve(y, Phi, BOX)


@not_sparse
def test_a_mask_that_may_be_a_matrix_names_both_readings_and_shape_decides():
    Phi = np.eye(16)[[0, 3, 5, 6, 9, 15]]
    y = signal(TONES[:1], [1], (4, 4)).ravel() @ Phi.T
    with pytest.raises(ValueError, match=r"mask.*matrix.*shape=\(6, 16\)"):
        solve(y, Phi, BOX)
    assert solve(y, Phi, BOX, shape=(4, 4), tau=0.1).x.shape == (4, 4)
    assert solve(y, Phi, BOX, shape=(6, 16), tau=0.1).x.shape == (6, 16)


def test_a_large_operator_is_applied_without_being_stored():
    size, rng = 9000, np.random.default_rng(0)
    rows, chirp = np.sort(rng.choice(size, 60, replace=False)), phases(rng, size)

    def adjoint(values):
        spectrum = np.zeros(size, complex)
        spectrum[rows] = values
        return chirp.conj() * np.fft.ifft(spectrum) * size

    def forward(v):
        assert v.ndim == 1
        return np.fft.fft(chirp * v)[rows]

    x = signal([[0.1004]], [2j], (size,))
    solution = solve(forward(x), LinearOperator((60, size), forward, adjoint, dtype=complex), (0.1, 0.101))
    assert solution.certified
    assert relative(solution.x, x) < 1e-5
    with pytest.raises(TypeError, match=r"Phi.*rmatvec"):
        solve(forward(x), LinearOperator((60, size), forward, dtype=complex), (0.1, 0.101))
