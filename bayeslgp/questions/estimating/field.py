"""Joint draws of a field over the network, allowing for roads that are unlike their neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri, stdtrit

from bayeslgp.data.tiles import compact_groups, tiles
from bayeslgp.gp.compiling.conditional import in_passes
from bayeslgp.gp.declaring.design import Design
from bayeslgp.gp.solvers.dense import DenseConditional
from bayeslgp.gp.solvers.factors import JITTER, square_root
from bayeslgp.inference.posterior import Trained, draws_to_average
from bayeslgp.models.field import Field, Measured, Prior

# Prior draws are exact for a network of up to so many segments. In a larger one, that many serve as anchors.
ANCHORS = 1500
GROUP_SEGMENTS = 500
NEAREST_ANCHORS = 150


class RobustField:
    """`simulate` and `smooth` take the same hyperparameters for the same draw, so their results can be combined.

    `of_a_day` (estimates,) is the variance that each of the `seen` estimates would have from a single day.
    """

    def __init__(self, trained: Trained, seen: Measured, of_a_day: np.ndarray, design: Design) -> None:
        self._places = design.places
        self._thetas = trained.thetas(draws_to_average([trained]))
        plain = Field(trained=trained, measured=seen, design=design, tiles=tiles(design.places, seen.rows))
        mean, variance = plain.leave_one_out()
        self._held_out = HeldOut(residual=seen.value - mean, variance=variance, noise=seen.variance + JITTER)
        self._outlying = outlying_variance(self._held_out, np.minimum(of_a_day, np.var(seen.value)))
        self._field = replace(plain, measured=replace(seen, variance=seen.variance + self._outlying))
        self._rows = seen.rows

    def simulate(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """(draws, segments) from the prior: the anchors first, then each compact group given those nearest to it."""
        segments = len(self._places)
        values = np.zeros((draws, segments), dtype=np.float32)
        anchors = np.sort(rng.permutation(segments)[:ANCHORS])
        at_anchors = np.zeros((draws, len(anchors)))
        for prior, some in self._priors(anchors, anchors, draws):
            at_anchors[some] = rng.standard_normal((len(some), len(anchors))) @ square_root(prior.covariance).T
            values[np.ix_(some, anchors)] = prior.mean + at_anchors[some]

        others = np.setdiff1d(np.arange(segments), anchors)
        for group in compact_groups(self._places[others], GROUP_SEGMENTS) if len(others) else ():
            distance = KDTree(self._places[others[group]]).query(self._places[anchors])[0]
            near = np.argsort(distance, kind="stable")[:NEAREST_ANCHORS]
            rows = np.append(anchors[near], others[group])
            old = slice(len(near))
            new = slice(len(near), None)
            for prior, some in self._priors(rows, rows, draws):
                K = prior.covariance
                given = DenseConditional(K[old, old] + JITTER * np.eye(len(near)))
                mean, covariance = given.moments(at_anchors[np.ix_(some, near)], K[new, old], K[new, new])
                fresh = rng.standard_normal((len(some), len(group))) @ square_root(covariance).T
                values[np.ix_(some, rows[new])] = prior.mean[new] + mean + fresh
        values[:, self._rows] += np.sqrt(self._outlying) * rng.standard_normal((draws, len(self._outlying)))
        return values

    def smooth(self, departures: np.ndarray) -> np.ndarray:
        """(draws, segments): kriged about a mean of zero from `departures` (draws, estimates)."""
        draws = len(departures)
        smoothed = np.zeros((draws, len(self._places)), dtype=np.float32)
        for tile in self._field.tiles:
            sensed = self._rows[tile.sensors]
            outlying = self._outlying[tile.sensors]
            shares = np.array_split(departures[:, tile.sensors], len(self._thetas))
            weights = np.vstack(
                [given.solve(each) for (given, _), each in zip(self._field.given(tile, self._thetas), shares)]
            )
            for rows in in_passes(tile.rows):
                for prior, some in self._priors(rows, sensed, draws):
                    smoothed[np.ix_(some, rows)] = (
                        weights[some] @ (prior.covariance + (rows[:, None] == sensed) * outlying).T
                    )
        return smoothed

    def reshaping(self, posterior: np.ndarray) -> np.ndarray:
        """What to add to `posterior` draws (draws, segments), so that unseen segments err as held-out ones did."""
        change = reshaping(posterior, self._held_out)
        change[:, self._rows] = 0.0
        return change

    def _priors(self, rows: np.ndarray, columns: np.ndarray, draws: int) -> Iterator[tuple[Prior, np.ndarray]]:
        """At each value of the hyperparameters, with the draws that take it."""
        shares = np.array_split(np.arange(draws), len(self._thetas))
        return zip(map(self._field.prior(rows, columns), self._thetas), shares)


EM_ROUNDS = 5
# Fewer held-out residuals than this cannot show their distribution's shape.
LEAST_RESIDUALS = 20
QUANTILES = 200


@dataclass(frozen=True, kw_only=True)
class HeldOut:
    """Each estimate beside what all the others predict of it, (estimates,) each.

    Attributes:
        residual: The estimate less the prediction.
        variance, noise: Of the true value about the prediction, and of the estimate about the true value.
    """

    residual: np.ndarray
    variance: np.ndarray
    noise: np.ndarray


def outlying_variance(held_out: HeldOut, of_a_day: np.ndarray) -> np.ndarray:
    """(estimates,) to add to each segment's own variance, so that a true bottleneck is not drawn to its neighbours.

    A road whose days differ much is apt to differ from its neighbours too, so these count for at most one of its days,
    whose variance is `of_a_day`. Its departure from them is then taken as Cauchy and not as normal, by the steps of EM
    for that scale mixture. Lange, Little and Taylor (1989), JASA 84.
    """
    usual = held_out.variance + of_a_day
    # A noisy outlier has two modes. Starting wide finds the one that believes it.
    variance = usual + held_out.residual**2
    for _ in range(EM_ROUNDS):
        trust = variance / (variance + held_out.noise)
        variance = (usual + (trust * held_out.residual) ** 2 + trust * held_out.noise) / 2
    return np.maximum(variance - held_out.variance, 0.0)


def reshaping(draws: np.ndarray, held_out: HeldOut) -> np.ndarray:
    """The change that gives each segment's normal `draws` (draws, segments) the shape of the held-out residuals.

    Their order stays, and so does the dependence between segments: a Gaussian copula.
    """
    standard = held_out.residual / np.sqrt(held_out.variance + held_out.noise)
    telling = np.sort(standard[held_out.variance > held_out.noise])
    if len(telling) < LEAST_RESIDUALS:
        # So few say little of the scale either, which makes the errors Student's t.
        telling = stdtrit(len(standard) + 1, np.arange(1, QUANTILES) / QUANTILES)
    normal = ndtri(np.arange(1, len(telling) + 1) / (len(telling) + 1))
    sd = np.maximum(draws.std(axis=0), np.float32(1e-12))
    scores = (draws - draws.mean(axis=0)) / sd
    for each in scores:
        each[:] = sd * np.interp(each, normal, telling - normal)
    return scores
