"""Interior-point solvers on this package's own real, compressed and whitened form of the SDP.

Building that form is not timed. CVXOPT and QICS are not among the package's extras: install them with pip.
"""

import time

import numpy as np
import scipy.sparse

from mdfs_admm._convex import plan as _plan
from mdfs_admm._convex.admm.program import BORDER, Program
from mdfs_admm._convex.paths.sdp import whiten_at
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.model.problem import Problem

TOL = 1e-6


class RealForm:
    """min cost·v with equations·v = target and blocks·v in the cones. v holds μ, Z and W, of one box and exact data."""

    def __init__(self, scene):
        self._scene = scene
        self._samples, prior = read_problem(scene.y, scene.Phi, scene.intervals, None, 1.0, None)
        problem = Problem(self._samples.values, self._samples.sampling, prior)
        self._data = whiten_at(problem, _plan.admm_lift(problem, TOL), TOL)[0]
        self.program = program = Program(self._data)
        count, image, columns = len(program.zeros().moments[0]), np.zeros(program.size), []
        for unit in np.eye(count):
            program.apply([unit], image)
            columns.append(scipy.sparse.csc_matrix(image[:, None]))
        free = np.concatenate([program.border.ravel(), program.diagonal, program.corner])
        weights = np.concatenate([np.full(program.border.size, np.sqrt(2) * BORDER), np.full(3, BORDER**2)])
        columns.append(scipy.sparse.csc_matrix((weights, (free, np.arange(len(free)))), (program.size, len(free))))
        self.blocks = scipy.sparse.hstack(columns, format="csr")
        self._coefficients = slice(count, count + program.border.size)
        self.cost = np.zeros(self.blocks.shape[1])
        self.cost[[0, -3, -2]] = 0.5
        self.target = self._data.target.view(float).ravel()
        self.equations = np.zeros((len(self.target), len(self.cost)))
        turn = np.array([[0, -1], [1, 0]])
        self.equations[:, self._coefficients] = np.kron(program.rows.real, np.eye(2)) + np.kron(program.rows.imag, turn)
        self.orders = [block.order for block in program.blocks]

    def square_blocks(self):
        """`blocks` with a row for every entry of each matrix, in place of a scaled triangle."""
        parts = []
        for block in self.program.blocks:
            j, k = np.indices((block.order,) * 2).reshape(2, -1)
            high, low = np.maximum(j, k), np.minimum(j, k)
            rows = self.blocks[block.span.start + high * (high + 1) // 2 + low]
            parts.append(scipy.sparse.diags(np.where(j == k, 1, np.sqrt(0.5))) @ rows)
        return scipy.sparse.vstack(parts, format="csr")

    def error(self, variables):
        coefficients = np.array(variables, float).ravel()[self._coefficients].view(complex)[:, None]
        return self._scene.error(self._samples.unit * self._data.signal(coefficients).reshape(self._scene.x.shape))


def with_clarabel(form, limit):
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, limit, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOL
    matrix = scipy.sparse.vstack([scipy.sparse.csr_matrix(form.equations), -form.blocks], format="csc")
    cones = [clarabel.ZeroConeT(len(form.target)), *map(clarabel.PSDTriangleConeT, form.orders)]
    right, quadratic = np.r_[form.target, np.zeros(form.program.size)], scipy.sparse.csc_matrix((len(form.cost),) * 2)
    start = time.perf_counter()
    variables = clarabel.DefaultSolver(quadratic, form.cost, matrix, right, cones, settings).solve().x
    return time.perf_counter() - start, form.error(variables)


def with_cvxopt(form, _limit):
    """It has no time limit. Its Cholesky solver is faster here than its default, QR."""
    from cvxopt import matrix, solvers, spmatrix

    blocks = (-form.square_blocks()).tocoo()
    cone = spmatrix(blocks.data, blocks.row.tolist(), blocks.col.tolist(), blocks.shape)
    arguments = matrix(form.cost), cone, matrix(np.zeros(blocks.shape[0])), {"l": 0, "q": [], "s": form.orders}
    options = {"show_progress": False, "abstol": TOL, "reltol": TOL, "feastol": TOL}
    start = time.perf_counter()
    result = solvers.conelp(*arguments, matrix(form.equations), matrix(form.target), kktsolver="chol", options=options)
    return time.perf_counter() - start, form.error(result["x"])


def with_qics(form, limit):
    import qics

    blocks, cones = -form.square_blocks(), [qics.cones.PosSemidefinite(order) for order in form.orders]
    start = time.perf_counter()
    model = qics.Model(
        form.cost[:, None], form.equations, form.target[:, None], blocks, np.zeros((blocks.shape[0], 1)), cones
    )
    result = qics.Solver(model, max_time=limit, tol_gap=TOL, tol_feas=TOL, verbose=0).solve()
    return time.perf_counter() - start, form.error(result["x_opt"])


SOLVERS = {"CVXOPT": with_cvxopt, "QICS": with_qics, "Clarabel": with_clarabel}
