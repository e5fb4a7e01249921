"""Today's deviation on each segment, given its own latest readings and those of its likest sensors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeslgp.forecasters.base import Problem
from bayeslgp.gp.conditional import SEGMENTS_PER_PASS
from bayeslgp.gp.factors import JITTER, Factors
from bayeslgp.gp.inputs import time_rows
from bayeslgp.inference.trained import Trained
from bayeslgp.localize.tiles import Tiles

OWN_LAGS = np.arange(10)
NEIGHBOUR_LAGS = np.array([0, 1, 3])
NEIGHBOURS = 6
CASES_PER_PASS = 500

# Each conditioning value belongs to a member (0 is the segment itself) at a lag.
MEMBER = np.concatenate([0 * OWN_LAGS, np.repeat(np.arange(NEIGHBOURS) + 1, len(NEIGHBOUR_LAGS))])
LAG = np.concatenate([OWN_LAGS, np.tile(NEIGHBOUR_LAGS, NEIGHBOURS)])


def _spaces(factors: Factors) -> list[np.ndarray]:
    return [A for A, _ in factors.shared] + ([] if factors.static is None else [factors.static])


def find_neighbours(problem: Problem, city: Trained, theta: np.ndarray, tiles: Tiles) -> tuple[np.ndarray, np.ndarray]:
    """Each segment's members and their covariance.

    Returns (segments, 1 + NEIGHBOURS) sensor numbers, its own first and −1 for none, and one matrix among them for
    each segment kernel, (segments, kernels, members, members).
    """
    design, now = problem.design, city.cell.times[:1]
    count = len(_spaces(city.graphs.factors(city.cell, design.rows[:1], design.rows[:1], now, now)(theta)))
    members = np.full((len(design.rows), 1 + NEIGHBOURS), -1)
    members[:, 0] = problem.sensor_of
    covariance = np.zeros((len(design.rows), count, 1 + NEIGHBOURS, 1 + NEIGHBOURS), dtype=np.float32)
    for tile_rows, sensors in tiles if count else ():
        known, found = design.rows[problem.sensed[sensors]], min(NEIGHBOURS, len(sensors) - 1)
        among = _spaces(city.graphs.factors(city.cell, known, known, now, now)(theta))
        for rows in np.array_split(tile_rows, -(-len(tile_rows) // SEGMENTS_PER_PASS)):
            cross = _spaces(city.graphs.factors(city.cell, design.rows[rows], known, now, now)(theta))
            diagonal = _spaces(city.graphs.diagonals(city.cell, design.rows[rows], now, theta))
            likeness = np.where(members[rows, :1] == sensors, -np.inf, np.sum(cross, axis=0))
            best = np.argsort(-likeness, axis=1, kind="stable")[:, :found]
            members[rows, 1 : 1 + found] = sensors[best]
            others = slice(1, 1 + found)
            for part in range(count):
                covariance[rows, part, 0, 0] = diagonal[part]
                covariance[rows, part, 0, others] = np.take_along_axis(cross[part], best, axis=1)
                covariance[rows, part, others, 0] = covariance[rows, part, 0, others]
                covariance[rows, part, others, others] = among[part][best[:, :, None], best[:, None, :]]
    return members, covariance


def time_factors(trained: Trained, theta: np.ndarray, segments: np.ndarray, minutes: np.ndarray) -> Factors:
    times = time_rows(segments.shape[1], minutes)
    return trained.graphs.factors(trained.cell, segments, segments, times, times)(theta)


@dataclass(frozen=True)
class Kriging:
    """Time covariances of every cell among the conditioning values and then the horizons.

    Attributes:
        shared: (kernels, cells, points, points), to be multiplied by the members' covariance.
        own: (cells, points, points).
        noise: (cells,).
    """

    shared: np.ndarray
    own: np.ndarray
    noise: np.ndarray

    @classmethod
    def build(cls, problem: Problem, cells: Sequence[tuple[Trained, np.ndarray]], horizons: np.ndarray) -> "Kriging":
        minutes = np.concatenate([-LAG, horizons]) * problem.design.inputs.interval
        member = np.concatenate([MEMBER, 0 * horizons])
        factors = [time_factors(trained, theta, problem.design.rows[:1], minutes) for trained, theta in cells]
        ones = np.ones((len(minutes),) * 2)
        shared = [[B for _, B in each.shared] + [ones] * (each.static is not None) for each in factors]
        own = [(member[:, None] == member) * (0.0 if each.own is None else each.own) for each in factors]
        stacked = np.reshape(shared, (len(cells), -1, *ones.shape)).swapaxes(0, 1)
        return cls(stacked, np.array(own), np.array([float(each.noise) for each in factors]))

    def weights(self, covariance: np.ndarray, blend: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Kriging weights (cases, values, horizons) and the variance of a new reading (cases, horizons).

        `covariance` is (cases, kernels, members, members); `blend` (cases, cells) mixes the cells' covariances;
        `noise` (cases, values) is each value's noise weight, NaN for a gap.
        """
        weights = np.zeros((len(noise), len(LAG), self.own.shape[-1] - len(LAG)))
        variance = np.zeros((len(noise), weights.shape[-1]))
        for first in range(0, len(noise), CASES_PER_PASS):
            part = slice(first, first + CASES_PER_PASS)
            used = np.flatnonzero(~np.isnan(noise[part]).all(axis=0))
            points = np.concatenate([used, np.arange(len(LAG), self.own.shape[-1])])
            member = np.concatenate([MEMBER[used], np.zeros(weights.shape[-1], dtype=int)])
            pairs = np.ix_(used, points)
            K = np.tensordot(blend[part], self.own[:, *pairs], 1)
            prior = blend[part] @ np.einsum("cii->ci", self.own)[:, len(LAG) :] + (blend[part] @ self.noise)[:, None]
            for A, B in zip(covariance[part].swapaxes(0, 1), self.shared):
                flat = (member[: len(used), None] * A.shape[-1] + member).ravel()
                K += A.reshape(len(A), -1)[:, flat].reshape(K.shape) * np.tensordot(blend[part], B[:, *pairs], 1)
                prior += A[:, 0, :1] * (blend[part] @ np.einsum("cii->ci", B)[:, len(LAG) :])
            among, cross = K[:, :, : len(used)], K[:, :, len(used) :]
            # A gap is a value with so much noise that it carries no weight.
            extra = (blend[part] @ self.noise)[:, None] * noise[part][:, used] + JITTER
            np.einsum("nii->ni", among)[:] += np.nan_to_num(extra, nan=1e30)
            solved = np.linalg.solve(among, cross)
            weights[part, used], variance[part] = solved, prior - np.einsum("nvh,nvh->nh", solved, cross)
        return weights, np.maximum(variance, 1e-12)


def latest(values: np.ndarray, members: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Pick (cases, values) from (sensors, steps) for each case's members and origin; NaN where there is none."""
    sensor, step = members[:, MEMBER], origin[:, None] - LAG
    return np.where((sensor >= 0) & (step >= 0), values[sensor, np.maximum(step, 0)], np.nan)
