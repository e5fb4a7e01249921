"""Each fast likelihood against a dense multivariate normal, on random factors."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.dense import DenseConditional
from bayeslgp.gp.solvers.factors import JITTER, Factors, draw_grid
from bayeslgp.gp.solvers.grid import GridConditional, solve_iteratively


def random_case(layout, seed):
    """Odd seeds have gaps; the other bits of the seed choose the covariance's parts, and uneven weights."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 7, 2)

    def covariance(size):
        root = rng.normal(size=(size, rng.integers(1, size + 1)))
        return root @ root.T

    shared = [(covariance(n), covariance(m)) for _ in range(1 if layout == "grid" else 2)]
    factors = Factors(
        shared=shared, own=covariance(m) if seed & 2 else None, static=covariance(n) if seed & 4 else None, noise=0.3
    )
    seen = rng.random((n, m)) > 0.3 * (seed & 1)
    seen[:, 0] = seen[0] = True
    row, column = np.nonzero(seen)
    weight = rng.uniform(0.5, 2, m)[column] if layout == "grid" else rng.uniform(0.5, 2, len(row))
    weight = weight * np.where(rng.random(len(row)) < 0.3 * (seed >= 8), 3, 1)
    y = rng.normal(size=len(row))
    return Cell(
        layout=layout,
        segments=np.zeros((n, 1)),
        times=np.zeros((m, 1)),
        row=row,
        column=column,
        y=y,
        weight=weight,
        block=0 * row,
    ), factors


def whole_grid(factors):
    n, m = (len(matrix) for matrix in factors.shared[0])
    K = sum(np.kron(A, B) for A, B in factors.shared)
    K = K if factors.own is None else K + np.kron(np.eye(n), factors.own)
    return K if factors.static is None else K + np.kron(factors.static, np.ones((m, m)))


def dense(cell, factors):
    points = cell.row * len(cell.times) + cell.column
    K = whole_grid(factors)[np.ix_(points, points)]
    return K + np.diag(factors.noise * cell.weight + JITTER)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("layout", ["scattered", "grid"])
def test_density_and_gradient_equal_the_dense_ones(layout, seed):
    cell, factors = random_case(layout, seed)
    value, gradient = cell.likelihood().logp(factors)

    def reference(parts):
        return multivariate_normal(cov=dense(cell, factors.refill(parts))).logpdf(cell.y)

    parts = factors.flatten()
    assert_allclose(value, reference(parts), rtol=1e-9)
    for number, part in enumerate(parts):
        step = np.random.default_rng(seed).normal(size=np.shape(part))
        step = 1e-6 * (step + np.transpose(step))
        up, down = (reference([*parts[:number], part + s, *parts[number + 1 :]]) for s in (step, -step))
        assert_allclose(np.vdot(gradient.flatten()[number], step), (up - down) / 2, rtol=1e-4, atol=1e-11)


@pytest.mark.parametrize("seed", [2, 5, 7])
def test_scattered_points_with_no_shared_pair_are_as_with_a_pair_of_zeros(seed):
    cell, factors = random_case("scattered", seed)
    zeros = [(0 * A, B) for A, B in factors.shared]
    (value, gradient), (expected, with_zeros) = (
        cell.likelihood().logp(replace(factors, shared=each)) for each in ([], zeros)
    )
    assert_allclose(value, expected)
    for found, wanted in zip(gradient.flatten(), replace(with_zeros, shared=[]).flatten(), strict=True):
        assert_allclose(found, wanted, atol=1e-10)


def test_the_compiled_loops_are_never_given_too_small_a_matrix():
    cell, factors = random_case("scattered", 0)
    with pytest.raises(IndexError, match="smaller than the cell's"):
        cell.likelihood().logp(replace(factors, shared=[(A, B[:-1, :-1]) for A, B in factors.shared]))


def test_both_conditionals_solve_as_numpy_does():
    cell, factors = random_case("grid", 7)
    K, grid = dense(cell, factors), cell.likelihood()
    on_the_grid = GridConditional(factors, grid.weight, grid.excess).solve(grid.y)[cell.row, cell.column]
    assert_allclose(
        [on_the_grid, DenseConditional(K.copy()).solve(cell.y)], [np.linalg.solve(K, cell.y)] * 2, atol=1e-8
    )


@pytest.mark.parametrize(("tolerance", "error"), [(1e-10, 1e-7), (5e-3, 0.03)])
@pytest.mark.parametrize("seed", range(8))
def test_conjugate_gradients_condition_on_exactly_the_observed_values(seed, tolerance, error):
    cell, factors = random_case("grid", seed)
    cell.weight[:] = np.random.default_rng(seed).uniform(0.5, 3, len(cell.y))
    y, weight = np.full((2, len(cell.segments), len(cell.times)), np.nan)
    y[cell.row, cell.column], weight[cell.row, cell.column] = cell.y, cell.weight
    alpha = solve_iteratively(factors, y, weight, GridConditional(factors, np.ones(len(cell.times))), tolerance)
    expected = np.linalg.solve(dense(cell, factors), cell.y)
    assert np.linalg.norm(alpha[cell.row, cell.column] - expected) <= error * np.linalg.norm(expected)
    assert not alpha[np.isnan(y)].any()


def test_draws_have_the_declared_covariance():
    cell, factors = random_case("scattered", 6)
    draws = draw_grid(factors, (len(cell.segments), len(cell.times)), 40_000, np.random.default_rng(0))
    K = whole_grid(factors)
    assert_allclose(np.cov(draws.reshape(len(draws), -1).T), K, atol=0.03 * K.max())
