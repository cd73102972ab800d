"""The bases, stencils and kernels against their dense definitions."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdfs_admm._convex.admm.program import NormalEquations
from mdfs_admm._core.lift.axis import Axis, Kind, real_axis
from mdfs_admm._core.lift.operators import block_operators, packed_size
from tests.admm.test_cone import pack


def functions(axis, size, frequency):
    """v(f) of a basis of `size` functions, from the formulas."""
    theta, k = 2 * np.pi * (frequency - axis.centre), np.arange(size)
    if axis.kind is Kind.FIXED:
        return np.ones(1)
    if axis.kind is Kind.FOURIER:
        waves = [np.sqrt(0.5)] * (size % 2)
        for j in range(1 + size % 2, size, 2):
            pair = [np.cos(j * theta / 2), np.sin(j * theta / 2)]
            waves += pair[::-1] if size % 2 else pair
        return np.array(waves)
    u = np.sin(theta / 2) / np.sin(np.pi * axis.width / 2)
    return np.cos(k * np.arccos(np.clip(u, -1, 1))) * np.where((size - k) % 2, 1, np.cos(theta / 2))


def moments(axis, frequency):
    values = functions(axis, 2 * axis.size - 1, frequency)
    return np.r_[1, values[1:]]


def localiser(axis, frequency):
    edge = np.cos(np.pi * axis.width)
    return (np.cos(2 * np.pi * (frequency - axis.centre)) - edge) / (1 - edge)


@st.composite
def axes(draw, longest=5):
    kind, length = draw(st.sampled_from([Kind.BAND, Kind.FOURIER, Kind.FIXED])), draw(st.integers(2, longest))
    width = {Kind.BAND: st.floats(0.02, 0.95), Kind.FOURIER: st.sampled_from([0.3, 0.8, 1.0]), Kind.FIXED: st.just(0.0)}
    return Axis(kind, length, 1 if kind is Kind.FIXED else length, draw(st.floats(-1, 1)), draw(width[kind]))


boxes = st.lists(axes(), min_size=1, max_size=3).map(tuple)


def kron(vectors):
    return functools.reduce(np.kron, vectors)


@given(axes(40), st.floats(-0.5, 0.5))
def test_basis_reproduces_the_atom_and_its_lags(axis, place):
    f = axis.centre + place * axis.width
    times, lags = np.arange(axis.length) - (axis.length - 1) / 2, np.arange(1 - axis.length, axis.length)
    np.testing.assert_allclose(axis.matrix @ functions(axis, axis.size, f), np.exp(2j * np.pi * f * times), atol=1e-11)
    np.testing.assert_allclose(axis.lag_matrix() @ moments(axis, f), np.exp(2j * np.pi * f * lags), atol=1e-11)


@pytest.mark.parametrize(("length", "width"), [(32, 0.1), (33, 0.3), (256, 0.02), (1001, 0.05), (300, 0.6), (64, 1e-7)])
@pytest.mark.parametrize("cut", [1e-4, 1e-8, 1e-12])
def test_compression_holds_the_atom_to_its_cut(length, width, cut):
    axis = real_axis(length, 0.0, width, cut)
    assert axis.size <= np.pi * length * width / 2 + 50
    for f in np.linspace(-width / 2, width / 2, 41):
        atom = np.exp(2j * np.pi * f * (np.arange(length) - (length - 1) / 2))
        assert np.abs(axis.matrix @ functions(axis, axis.size, f) - atom).max() <= 2 * cut


@settings(max_examples=60)
@given(boxes, st.integers(0, 99))
def test_blocks_are_the_moment_matrices_of_a_measure(box, seed):
    rng = np.random.default_rng(seed)
    points = [[axis.centre + axis.width * rng.uniform(-0.5, 0.5) for axis in box] for _ in range(3)]
    measure = sum(kron([moments(axis, f) for axis, f in zip(box, point, strict=True)]) for point in points)
    banded = [None] + [i for i, axis in enumerate(box) if 0 < axis.width < 1]
    for operator, i in zip(block_operators(box, 0.3), banded, strict=True):
        expected = 0
        for point in points:
            v = kron(
                [functions(axis, max(1, axis.size - (i is not None)), f) for axis, f in zip(box, point, strict=True)]
            )
            expected += np.outer(v, v) * (1 if i is None else 0.3 * localiser(box[i], point[i]))
        packed = np.empty(packed_size(operator.order))
        operator.apply(measure, packed)
        np.testing.assert_allclose(packed, pack(expected), atol=1e-10)


@settings(max_examples=40)
@given(boxes, st.integers(0, 99))
def test_adjoints_and_the_normal_equations(box, seed):
    rng = np.random.default_rng(seed)
    measure = rng.standard_normal(np.prod([2 * axis.size - 1 for axis in box]))
    operators, normal = block_operators(box, 0.7), 0
    for operator in operators:
        other, image = rng.standard_normal((2, packed_size(operator.order)))
        operator.apply(measure, image)
        assert image @ other == pytest.approx(measure @ operator.adjoint(other), abs=1e-10)
        normal = normal + operator.adjoint(image)
    solved = np.empty_like(measure)
    NormalEquations(operators).solve(normal, solved)
    np.testing.assert_allclose(solved, measure, atol=1e-8)
