"""How `local` weighs its cells against the citywide process, and shapes its errors: both from held-out readings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayeslgp.data.tiles import patches, spread_out
from bayeslgp.data.window import minute_of_day, usable_window
from bayeslgp.models.paper.cells import Localisation
from bayeslgp.models.paper.means import Means

FOLDS = 3
EM_ROUNDS = 30
MOST_ERRORS = 20_000
# A few numbers need no more sensors than this. In a large city they lie in a few patches, which take few tiles.
MOST_SENSORS = 300
PATCH_SENSORS = 50


@dataclass(frozen=True, kw_only=True)
class Stack:
    """For sensed segments or for the others.

    Attributes:
        weight: Of the local cells.
        shares, scales: A reading's error is a mixture of two normals, whose sds are the Gaussian one times these.
    """

    weight: float = 1.0
    shares: tuple[float, ...] = (0.5, 0.5)
    scales: tuple[float, ...] = (1.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class Fold:
    """The window's means that are `kept`, and the hidden readings: `speed` (sensors, steps) in the bins `slot`."""

    kept: Means
    sensors: np.ndarray
    speed: np.ndarray
    slot: np.ndarray


def folds_of(local: Localisation, day_type: int, of_sensors: bool) -> Iterator[Fold]:
    """Of the window's sensors, or of its days."""
    history = local.problem.history
    whole = local.means(day_type)
    steps = usable_window(history, local.problem.calendar, day_type)
    slot = whole.bin_of(minute_of_day(history.times[steps]))
    places = local.problem.design.places[local.problem.sensed]
    scored = patches(places, MOST_SENSORS, np.random.default_rng(0), PATCH_SENSORS)
    group = np.arange(len(places)) if of_sensors else pd.factorize(history.times[steps].normalize())[0]
    for fold in range(min(FOLDS, group.max() + 1) if group.any() else 0):
        is_hidden = group % FOLDS == fold
        if of_sensors:
            kept = replace(whole, count=whole.count * ~is_hidden[:, None])
            hidden = scored[is_hidden[scored]]
            yield Fold(kept=kept, sensors=hidden, speed=history.speed[np.ix_(hidden, steps)], slot=slot)
        else:
            kept = local.means_of(history, day_type, steps[~is_hidden])
            speed = history.speed[np.ix_(scored, steps[is_hidden])]
            yield Fold(kept=kept, sensors=scored, speed=speed, slot=slot[is_hidden])


def stack_of(held_out: Sequence[np.ndarray]) -> Stack:
    """From each fold's (5, readings): the reading, the local mean and mean square, and the citywide ones.

    The weight is that of least squares, as in the stacked regressions of Breiman (1996), Machine Learning 24.
    """
    observed, local, local_square, city, city_square = np.hstack([np.zeros((5, 0)), *held_out])
    if not (squares := ((local - city) ** 2).sum()):
        return Stack(weight=0.5)
    weight = float(np.clip((local - city) @ (observed - city) / squares, 0, 1))
    mean = weight * local + (1 - weight) * city
    variance = weight * local_square + (1 - weight) * city_square - mean**2
    errors = ((observed - mean) ** 2 / variance.clip(1e-12))[spread_out(len(mean), MOST_ERRORS)]

    # EM for two normals. Speeds mostly keep close to the usual, and now and then fall far below it.
    shares = np.array([0.8, 0.2])
    variances = errors.mean() * np.array([0.5, 3.0])
    for _ in range(EM_ROUNDS):
        chance = softmax(np.log(shares / np.sqrt(variances)) - errors[:, None] / variances / 2, axis=1)
        # One error more, of the Gaussian size, keeps each from collapsing.
        shares = (chance.sum(axis=0) + 1) / (len(errors) + 2)
        variances = (errors @ chance + 1) / (chance.sum(axis=0) + 1)
    return Stack(weight=weight, shares=tuple(shares.tolist()), scales=tuple(np.sqrt(variances).tolist()))
