"""From the deviation's declared kernels to the tables that kriging needs."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayeslgp.compute.threads import for_each
from bayeslgp.forecasting.kriging import Neighbours, TimeCovariance
from bayeslgp.forecasting.problem import Problem
from bayeslgp.gp.compiling.conditional import SEGMENTS_PER_PASS
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.factors import Factors
from bayeslgp.localize.tiles import Tiles
from bayeslgp.posterior.trained import Trained

# Every step that `predict` can reach, and then thinly as far as `predict_profile` can.
TABLE_LAGS = np.concatenate([np.arange(2400), np.geomspace(2400, 300_000, 200)])


def find_neighbours(
    problem: Problem, city: Trained, theta: np.ndarray, tiles: Tiles, count: int, chosen: np.ndarray | None = None
) -> Neighbours:
    """Each segment's `count` most correlated sensors, or the members already `chosen`."""
    design, now = problem.design, city.cell.times[:1]
    kernels = len(_spaces(city.graphs.factors(city.cell, design.rows[:1], design.rows[:1], now, now)(theta)))
    members = np.full((len(design.rows), 1 + count), -1)
    members[:, 0] = problem.sensor_of
    covariance = np.zeros((len(design.rows), kernels, 1 + count, 1 + count), dtype=np.float32)

    def in_tile(tile: tuple[np.ndarray, np.ndarray]) -> None:
        tile_rows, sensors = tile
        known, found = design.rows[problem.sensed[sensors]], min(count, len(sensors) - 1)
        among = _spaces(city.graphs.factors(city.cell, known, known, now, now)(theta))
        for rows in np.array_split(tile_rows, -(-len(tile_rows) // SEGMENTS_PER_PASS)):
            cross = _spaces(city.graphs.factors(city.cell, design.rows[rows], known, now, now)(theta))
            diagonal = _spaces(city.graphs.diagonals(city.cell, design.rows[rows], now, theta))
            if chosen is None:
                likeness = np.where(members[rows, :1] == sensors, -np.inf, np.sum(cross, axis=0))
                best = np.argsort(-likeness, axis=1, kind="stable")[:, :found]
            else:
                best = np.searchsorted(sensors, chosen[rows, 1 : 1 + found])
            members[rows, 1 : 1 + found] = sensors[best]
            others = slice(1, 1 + found)
            for part in range(kernels):
                covariance[rows, part, 0, 0] = diagonal[part]
                covariance[rows, part, 0, others] = np.take_along_axis(cross[part], best, axis=1)
                covariance[rows, part, others, 0] = covariance[rows, part, 0, others]
                covariance[rows, part, others, others] = among[part][best[:, :, None], best[:, None, :]]

    for_each(in_tile, tiles if kernels else ())
    return Neighbours(members=members, covariance=covariance)


def average_neighbours(
    problem: Problem, city: Trained, thetas: Sequence[Mapping[str, np.ndarray]], tiles: Tiles, at_mode: Neighbours
) -> Neighbours:
    """The same members, with their covariance averaged over draws."""
    if city.draws is None:
        return at_mode
    members, total = at_mode.members, np.zeros_like(at_mode.covariance)
    for each in thetas:
        total += find_neighbours(problem, city, each["deviation"], tiles, members.shape[1] - 1, members).covariance
    return Neighbours(members=members, covariance=total / len(thetas))


def tabulate(problem: Problem, cells: Sequence[tuple[Trained, np.ndarray]]) -> TimeCovariance:
    """The time kernels of each (cell, hyperparameters), as far as they change. Several rows are averaged."""
    one, inputs = problem.design.rows[:1], problem.design.inputs
    times = time_rows(inputs.width, TABLE_LAGS * inputs.interval)
    factors = []
    for trained, thetas in cells:
        draws = list(map(trained.graphs.factors(trained.cell, one, one, times[:1], times), np.atleast_2d(thetas)))
        factors.append(draws[0].refill([np.mean(each, axis=0) for each in zip(*(draw.flatten() for draw in draws))]))
    ones = np.ones(len(times))
    shared = [[B[0] * ones for _, B in each.shared] + [ones] * (each.static is not None) for each in factors]
    stacked = np.reshape(shared, (len(cells), -1, len(times))).swapaxes(0, 1)
    own = np.array([0 * ones if each.own is None else each.own[0] * ones for each in factors])
    every = np.vstack([stacked.reshape(-1, len(times)), own])
    changing = (np.abs(every - every[:, -1:]) > 1e-10 * every[:, :1]).any(axis=0)
    kept = slice(np.flatnonzero(changing).max(initial=0) + 2)
    noise = np.array([float(each.noise) for each in factors])
    return TimeCovariance(lag=TABLE_LAGS[kept], shared=stacked[..., kept], own=own[:, kept], noise=noise)


def time_factors(trained: Trained, theta: np.ndarray, segments: np.ndarray, minutes: np.ndarray) -> Factors:
    times = time_rows(segments.shape[1], minutes)
    return trained.graphs.factors(trained.cell, segments, segments, times, times)(theta)


def _spaces(factors: Factors) -> list[np.ndarray]:
    return [A for A, _ in factors.shared] + ([] if factors.static is None else [factors.static])
