"""The steps of conjugate gradients and of the mixing method, plain and compiled, against dense NumPy."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import strategies as st

from sdpcli.kernels.ordering import greedy_colours
from sdpcli.kernels.sparse import narrowed, rows_of
from tests.kernels.support import COLUMNS, TYPES, assert_close, dominant, for_any, graph


def splitting(matrix):
    lower, upper = (rows_of(narrowed(part), np.float32) for part in (np.tril(matrix, -1), np.triu(matrix, 1)))
    return lower, upper, (matrix.diagonal() - 2).astype(np.float32)


@for_any(
    size=st.integers(8, 300),
    width=st.sampled_from([8, 16, 32]),
    count=st.integers(0, 2),
    guessed=st.booleans(),
)
def test_two_steps_of_conjugate_gradients(kernels, rng, size, width, count, guessed):
    matrix = dominant(rng, size).toarray()
    matrix *= 1.2 / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    inverse = np.linalg.inv(np.eye(size) + np.tril(matrix, -1))
    off = np.linalg.qr(rng.standard_normal((size, count)))[0].T
    project = np.eye(size) - off.T @ off
    panels = np.full((6, size, width), np.nan, np.float32)
    panels[1] = right = rng.standard_normal((size, width))
    solution = np.zeros((size, width))
    if guessed:
        panels[0] = guess = right + rng.standard_normal((size, width))
        solution = guess * np.vdot(guess, right) / np.vdot(guess, matrix @ guess)
    given = splitting(matrix), np.ascontiguousarray(off, np.float32), tuple(panels)

    energy, norm = kernels.relaxed_start(*given, guessed)
    residual = project @ inverse @ (right - matrix @ solution)
    assert (energy, norm) == pytest.approx((np.vdot(solution, right), np.vdot(residual, residual)), rel=1e-4)
    assert_close(inverse.T @ panels[3], solution, np.float32)
    direction = np.zeros_like(residual)
    for kept in (0.0, 0.1):
        curvature, left = kernels.relaxed_step(*given, kept, norm)
        direction = residual + kept * direction
        image = inverse @ matrix @ inverse.T @ direction
        assert curvature == pytest.approx(np.vdot(direction, image), rel=1e-3)
        solution = solution + norm / curvature * inverse.T @ direction
        residual = residual - norm / curvature * project @ image
        assert_close(panels[0], solution, np.float32)
        assert_close(panels[1], residual, np.float32)
        assert left == pytest.approx(np.vdot(panels[1], panels[1]), rel=1e-4)
        norm = left


def test_no_step_is_taken_along_negative_curvature(kernels):
    panels = np.ones((6, 5, 8), np.float32)
    found = kernels.relaxed_step(
        splitting(-np.eye(5)), np.empty((0, 5), np.float32), tuple(panels), 0.0, 40.0
    )
    assert found == (-40, 0) and (panels[:2] == 1).all()


@for_any(size=st.integers(1, 70), columns=COLUMNS, dtype=TYPES)
def test_a_sweep_takes_the_rows_in_turn(kernels, rng, size, columns, dtype):
    edges = graph(rng, size)
    colours = greedy_colours(edges)
    order = np.argsort(colours)
    edges = narrowed(edges[order][:, order])
    classes = np.r_[0, np.cumsum(np.bincount(colours))].astype(np.int32)
    factor, (shifts, floors) = rng.standard_normal((size, columns), dtype), 1 + rng.random((2, size), dtype)
    expected, lengths, out = factor.astype(float), np.empty(size), np.empty(size, dtype)
    for row in (row for ends in pairwise(classes) for row in range(*ends)):
        gradient = edges.toarray()[row] @ expected + shifts[row] * expected[row]
        lengths[row] = max(np.linalg.norm(gradient), floors[row])
        expected[row] = gradient / lengths[row]
    kernels.sweep(rows_of(edges, dtype), classes, shifts, floors, factor, out, 2)
    assert_close(factor, expected, dtype)
    assert_close(out, lengths, dtype)
