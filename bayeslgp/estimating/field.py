"""A declared Gaussian process over the network, seen through noisy estimates on some segments.

This is the area-level model of Fay and Herriot (1979), JASA 74.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial import KDTree

from bayeslgp.estimating.outliers import HeldOut, outlying_variance, reshaping
from bayeslgp.gp.declaring.design import Design
from bayeslgp.gp.solvers.cell import Cell, scattered_cell
from bayeslgp.gp.solvers.factors import JITTER
from bayeslgp.gp.solvers.simulate import square_root
from bayeslgp.localize.tiles import TILE_SENSORS, Tile, compact_groups, patches, tiles
from bayeslgp.posterior.estimate import draws_to_average
from bayeslgp.posterior.trained import Trained

# Prior draws are exact for a network of up to so many segments. In a larger one, that many serve as anchors.
ANCHORS = 1500
GROUP_SEGMENTS = 500
NEAREST_ANCHORS = 150
SEGMENTS_PER_PASS = 2000

# The covariance (rows, columns), and the mean (rows,).
type Prior = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Seen:
    """An estimated `value` on some of the network's `rows`, with `variance` and `of_a_day` as in `Noisy`.

    All are (estimates,).
    """

    rows: np.ndarray
    value: np.ndarray
    variance: np.ndarray
    of_a_day: np.ndarray

    def some(self, chosen: np.ndarray) -> "Seen":
        return Seen(**{name: each[chosen] for name, each in vars(self).items()})

    def cell(self, design: Design, places: np.ndarray) -> Cell:
        """What the hyperparameters are learned from: in a large city, patches of the estimates."""
        some = self.some(patches(places[self.rows], TILE_SENSORS, np.random.default_rng(0)))
        times = np.zeros((1, design.inputs.width))
        return scattered_cell(
            design.rows,
            times,
            row=some.rows,
            column=np.zeros_like(some.rows),
            y=some.value,
            weight=some.variance + 1e-12,
        )


class Field:
    """`simulate` and `smooth` take the same hyperparameters for the same draw, so their results can be combined."""

    def __init__(self, trained: Trained, seen: Seen, design: Design, places: np.ndarray) -> None:
        self._trained = trained
        self._seen = seen
        self._design = design
        self._places = places
        self._thetas = trained.thetas(draws_to_average([trained]))
        self._tiles = tiles(places, seen.rows)
        residual, variance = np.zeros((2, len(seen.rows)))
        for tile in self._tiles:
            is_inside = np.isin(seen.rows[tile.sensors], tile.rows)
            residual[tile.sensors[is_inside]], variance[tile.sensors[is_inside]] = self._leave_one_out(tile)[
                :, is_inside
            ]
        self._held_out = HeldOut(residual=residual, variance=variance, noise=seen.variance + JITTER)
        self._outlying = outlying_variance(self._held_out, np.minimum(seen.of_a_day, np.var(seen.value)))

    def simulate(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """(draws, segments) from the prior: the anchors first, then each compact group given those nearest to it."""
        segments = len(self._places)
        values = np.zeros((draws, segments), dtype=np.float32)
        anchors = np.sort(rng.permutation(segments)[:ANCHORS])
        at_anchors = np.zeros((draws, len(anchors)))
        for (covariance, mean), some in self._priors(anchors, anchors, draws):
            at_anchors[some] = rng.standard_normal((len(some), len(anchors))) @ square_root(covariance).T
            values[np.ix_(some, anchors)] = mean + at_anchors[some]

        others = np.setdiff1d(np.arange(segments), anchors)
        for group in compact_groups(self._places[others], GROUP_SEGMENTS) if len(others) else ():
            distance = KDTree(self._places[others[group]]).query(self._places[anchors])[0]
            near = np.argsort(distance, kind="stable")[:NEAREST_ANCHORS]
            rows = np.append(anchors[near], others[group])
            old = slice(len(near))
            new = slice(len(near), None)
            for (covariance, mean), some in self._priors(rows, rows, draws):
                weights = _solved(covariance[old, old], covariance[old, new])
                root = square_root(covariance[new, new] - covariance[new, old] @ weights)
                fresh = rng.standard_normal((len(some), len(group))) @ root.T
                values[np.ix_(some, rows[new])] = mean[new] + at_anchors[np.ix_(some, near)] @ weights + fresh
        values[:, self._seen.rows] += np.sqrt(self._outlying) * rng.standard_normal((draws, len(self._outlying)))
        return values

    def smooth(self, departures: np.ndarray) -> np.ndarray:
        """(draws, segments): kriged about a mean of zero from `departures` (draws, estimates)."""
        draws = len(departures)
        smoothed = np.zeros((draws, len(self._places)), dtype=np.float32)
        for tile in self._tiles:
            sensed = self._seen.rows[tile.sensors]
            outlying = self._outlying[tile.sensors]
            pulls = np.zeros((draws, len(sensed)))
            for (covariance, _), some in self._priors(sensed, sensed, draws):
                total = covariance + np.diag(self._seen.variance[tile.sensors] + outlying)
                pulls[some] = _solved(total, departures[np.ix_(some, tile.sensors)].T).T
            for rows in np.array_split(tile.rows, -(-len(tile.rows) // SEGMENTS_PER_PASS)):
                for (cross, _), some in self._priors(rows, sensed, draws):
                    smoothed[np.ix_(some, rows)] = pulls[some] @ (cross + (rows[:, None] == sensed) * outlying).T
        return smoothed

    def reshaping(self, posterior: np.ndarray) -> np.ndarray:
        """What to add to `posterior` draws (draws, segments), so that unseen segments err as held-out ones did."""
        change = reshaping(posterior, self._held_out)
        change[:, self._seen.rows] = 0.0
        return change

    def _leave_one_out(self, tile: Tile) -> np.ndarray:
        """(2, the tile's sensors): `residual` and `variance` as in `HeldOut`, at the mode."""
        some = self._seen.some(tile.sensors)
        covariance, mean = self._prior_at(some.rows, some.rows)(self._trained.mode.theta)
        precision = _solved(covariance + np.diag(some.variance), np.eye(len(mean)))
        residual = precision @ (some.value - mean) / precision.diagonal()
        return np.array([residual, np.maximum(1 / precision.diagonal() - some.variance, JITTER)])

    def _priors(self, rows: np.ndarray, columns: np.ndarray, draws: int) -> Iterator[tuple[Prior, np.ndarray]]:
        """At each value of the hyperparameters, with the draws that take it."""
        shares = np.array_split(np.arange(draws), len(self._thetas))
        return zip(map(self._prior_at(rows, columns), self._thetas), shares)

    def _prior_at(self, rows: np.ndarray, columns: np.ndarray) -> Callable[[np.ndarray], Prior]:
        cell = self._trained.cell
        inputs = self._design.rows
        factors_at = self._trained.graphs.factors(cell, inputs[rows], inputs[columns], cell.times, cell.times)

        def prior(theta: np.ndarray) -> Prior:
            factors = factors_at(theta)
            mean = np.full(len(rows), cell.mean) + factors.mean_at(column=0)
            return np.broadcast_to(np.asarray(factors.static), (len(rows), len(columns))), mean

        return prior


def _solved(covariance: np.ndarray, values: np.ndarray) -> np.ndarray:
    return cho_solve(cho_factor(covariance + JITTER * np.eye(len(covariance))), values)
