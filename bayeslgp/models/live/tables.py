"""From a deviation's declared kernels to the tables that kriging needs, so that a forecast can do without PyMC."""

from collections.abc import Sequence

import numpy as np

from bayeslgp.data.tiles import Tile
from bayeslgp.gp.compiling.conditional import in_passes
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.gp.solvers.vecchia import Neighbours, TimeCovariance
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.problem import Problem
from bayeslgp.parallel import for_each

# Every step that `predict` can reach, and then thinly as far as `predict_profile` can.
TABLE_LAGS = np.concatenate([np.arange(2400), np.geomspace(2400, 300_000, 200)])


def find_neighbours(
    problem: Problem, city: Trained, theta: np.ndarray, count: int, chosen: np.ndarray | None = None
) -> Neighbours:
    """Each segment's `count` most correlated sensors, or the members (segments, 1 + count) already `chosen`."""
    inputs = problem.design.rows
    now = city.cell.times[:1]

    def between(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
        return _segment_matrices(city.graphs.factors(city.cell, first, second, now, now)(theta))

    kernels = len(between(inputs[:1], inputs[:1]))
    members = np.full((len(inputs), 1 + count), -1)
    members[:, 0] = problem.sensor_of
    covariance = np.zeros((len(inputs), kernels, 1 + count, 1 + count), dtype=np.float32)

    def in_tile(tile: Tile) -> None:
        sensors = inputs[problem.sensed[tile.sensors]]
        among = between(sensors, sensors)
        found = min(count, len(sensors) - 1)
        others = slice(1, 1 + found)
        for rows in in_passes(tile.rows):
            cross = between(inputs[rows], sensors)
            diagonal = _segment_matrices(city.graphs.diagonals(city.cell, inputs[rows], now, theta))
            if chosen is None:
                likeness = np.where(members[rows, :1] == tile.sensors, -np.inf, np.sum(cross, axis=0))
                best = np.argsort(-likeness, axis=1, kind="stable")[:, :found]
            else:
                best = np.searchsorted(tile.sensors, chosen[rows, others])
            members[rows, others] = tile.sensors[best]
            for kernel in range(kernels):
                covariance[rows, kernel, 0, 0] = diagonal[kernel]
                covariance[rows, kernel, 0, others] = np.take_along_axis(cross[kernel], best, axis=1)
                covariance[rows, kernel, others, 0] = covariance[rows, kernel, 0, others]
                covariance[rows, kernel, others, others] = among[kernel][best[:, :, None], best[:, None, :]]

    for_each(in_tile, problem.tiles if kernels else ())
    return Neighbours(members=members, covariance=covariance)


def tabulate(problem: Problem, cells: Sequence[tuple[Trained, np.ndarray]]) -> TimeCovariance:
    """The time kernels of each cell, averaged over its (draws, hyperparameters), as far as they change."""
    one_segment = problem.design.rows[:1]
    inputs = problem.design.inputs
    times = time_rows(inputs.width, TABLE_LAGS * inputs.interval)
    shared, own, noise = [], [], []
    for trained, thetas in cells:
        factors_at = trained.graphs.factors(trained.cell, one_segment, one_segment, times[:1], times)
        factors = _average([factors_at(theta) for theta in np.atleast_2d(thetas)])
        ones = np.ones(len(times))
        shared.append([B[0] * ones for _, B in factors.shared] + [ones] * (factors.static is not None))
        own.append(0 * ones if factors.own is None else factors.own[0] * ones)
        noise.append(float(factors.noise))
    by_kernel = np.reshape(shared, (len(cells), -1, len(times))).swapaxes(0, 1)

    every = np.vstack([by_kernel.reshape(-1, len(times)), own])
    changing = (np.abs(every - every[:, -1:]) > 1e-10 * every[:, :1]).any(axis=0)
    kept = slice(np.flatnonzero(changing).max(initial=0) + 2)
    return TimeCovariance(
        lag=TABLE_LAGS[kept], shared=by_kernel[..., kept], own=np.array(own)[:, kept], noise=np.array(noise)
    )


def time_factors(trained: Trained, theta: np.ndarray, segments: np.ndarray, minutes: np.ndarray) -> Factors:
    """On the grid of input rows `segments` by `minutes` of real time."""
    times = time_rows(segments.shape[1], minutes)
    return trained.graphs.factors(trained.cell, segments, segments, times, times)(theta)


def _average(draws: Sequence[Factors]) -> Factors:
    by_matrix = zip(*(draw.flatten() for draw in draws))
    return draws[0].refill([np.mean(each, axis=0) for each in by_matrix])


def _segment_matrices(factors: Factors) -> list[np.ndarray]:
    return [A for A, _ in factors.shared] + ([] if factors.static is None else [factors.static])
