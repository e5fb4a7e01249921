"""Estimates by segment and period, as a level for each segment plus a shift for each period plus the rest.

A sensor is thus compared with itself, and one that comes or goes does not move the city's figure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeslgp.estimating.errors import Noisy
from bayeslgp.estimating.field import Seen

ROUNDS = 50


@dataclass(frozen=True, kw_only=True)
class TwoWay:
    """A weighted least-squares fit.

    Attributes:
        levels: Of each sensor that any period has.
        shifts: (periods,).
        places: For each period, where its estimates lie among the levels.
        shares: For each period, the weight of each of its estimates in that sensor's level.
        rest: For each period, what is left of its estimates.
        scatter: The variance of that.
        is_repeated: (levels,) whether the sensor has several periods, so that what is left of it says something.
    """

    levels: Seen
    shifts: np.ndarray
    places: list[np.ndarray]
    shares: list[np.ndarray]
    rest: list[Seen]
    scatter: float
    is_repeated: np.ndarray


def two_way(periods: Sequence[Noisy]) -> TwoWay:
    rows = np.unique(np.concatenate([each.rows for each in periods]))
    places = [np.searchsorted(rows, each.rows) for each in periods]
    value, variance, of_a_day = np.zeros((3, len(rows), len(periods)))
    is_seen = np.zeros(value.shape, dtype=bool)
    for column, (each, place) in enumerate(zip(periods, places)):
        value[place, column] = each.value
        variance[place, column] = each.variance
        of_a_day[place, column] = each.of_a_day
        is_seen[place, column] = True

    shifts = np.zeros(len(periods))
    scatter = 1.0
    freedom = max(is_seen.sum() - len(rows) - len(periods) + 1, 1)
    for _ in range(ROUNDS):
        weight = is_seen / (variance + scatter + 1e-12)
        share = weight / weight.sum(axis=1, keepdims=True)
        level = (share * (value - shifts)).sum(axis=1)
        shifts = np.average(value - level[:, None], axis=0, weights=weight)
        rest = is_seen * (value - level[:, None] - shifts)
        scatter = (rest**2).sum() / freedom

    count = is_seen.sum(axis=1)
    # A level is the mean over all the periods, some of which a sensor may have missed.
    level_variance = (share**2 * variance).sum(axis=1) + scatter * (1 / count - 1 / len(periods))
    return TwoWay(
        levels=Seen(rows=rows, value=level, variance=level_variance, of_a_day=(share * of_a_day).sum(axis=1)),
        shifts=shifts,
        places=places,
        shares=[share[place, column] for column, place in enumerate(places)],
        rest=[
            Seen(rows=each.rows, value=rest[place, column], variance=each.variance, of_a_day=each.of_a_day)
            for column, (each, place) in enumerate(zip(periods, places))
        ],
        scatter=scatter,
        is_repeated=count > 1,
    )
