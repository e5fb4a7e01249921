"""Least-squares effects of the covariates within each sensor's daily profile, with errors that respect dependence.

Weather strikes every road at once and lasts for hours, so readings are nothing like independent. The errors come from
whole days instead: from how the estimate scatters when the covariates are moved to other days, and from how much each
day pulls it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from bayeslgp.data.covariates import wall_seconds
from bayeslgp.data.window import grouped_mean, slot_of, slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.learners.live.data import TrainingData
from bayeslgp.learners.live.profile import BIN_MINUTES
from bayeslgp.learners.live.regressors import constant
from bayeslgp.predictors.live.effects import Regressor

LEAST_DAYS = 3
# A day with less than this share of the usual readings cannot stand in for another.
FULL_DAY = 0.4
VALUES_PER_PASS = 4_000_000
COLLINEAR = 1e-3


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """`pooled` is (regressors,); `apart` (kinds, regressors) is how far each kind of road lies from that."""

    pooled: np.ndarray
    covariance: np.ndarray
    apart: np.ndarray
    apart_variance: np.ndarray
    readings: int


def within_profile(data: TrainingData, values: np.ndarray) -> np.ndarray:
    """(sensors, steps) less each row's mean at that time of that type of day."""
    slot = (2 * (data.window.minute // BIN_MINUTES) + data.window.weekend).astype(int)
    return values - grouped_mean(values, slot, int(slot.max()) + 1)[0][:, slot]


def estimate(data: TrainingData, regressors: Sequence[Regressor], kind: np.ndarray) -> Estimates:
    """`kind` (sensors,) numbers the kinds of road from 0."""
    date, dates = pd.factorize(data.problem.history.times.normalize())
    grams = np.array([_gram(data, regressors, np.flatnonzero(kind == each), date) for each in range(kind.max() + 1)])
    whole, count = grams.sum(axis=0), len(regressors)
    readings = whole[-1, :, -1].diagonal()
    full = readings > FULL_DAY * np.quantile(readings, 0.75)
    if full.sum() < LEAST_DAYS:
        raise InputError(f"Effects need readings on {LEAST_DAYS} days or more. Give more, or leave the covariates out.")
    moves = _moves(np.where(full, data.problem.calendar.day_type(dates), -1))
    _require_identified(np.einsum("jdkd->jk", whole)[:count, :count], regressors)

    pooled, moved, pulled, scale = _solve(whole, moves)
    covariance = (moved.T @ moved + pulled.T @ pulled) / 2 * np.outer(scale, scale)
    # Few days estimate correlations poorly.
    covariance = 0.9 * covariance + np.diag(0.1 * covariance.diagonal() + 1e-10)
    apart, variance = np.zeros((2, len(grams), count))
    for number, gram in enumerate(grams):
        own, own_moved, own_pulled, own_scale = _solve(gram, moves)
        seen = np.einsum("jdjd->j", gram)[:count] > 0.01 * np.einsum("jdjd->j", whole)[:count]
        scatter = (((own_moved - moved) ** 2).sum(axis=0) + ((own_pulled - pulled) ** 2).sum(axis=0)) / 2 * own_scale**2
        apart[number] = np.where(seen, own - pooled, 0.0)
        variance[number] = np.where(
            seen & (scatter > 1e-9 * covariance.diagonal()), scatter, 1e6 * covariance.diagonal()
        )
    return Estimates(
        pooled=pooled,
        covariance=covariance,
        apart=apart,
        apart_variance=variance,
        readings=int((~np.isnan(data.speed)).sum()),
    )


def _gram(data: TrainingData, regressors: Sequence[Regressor], sensors: np.ndarray, date: np.ndarray) -> np.ndarray:
    """(columns, days, columns, days) products of any two days' values at the same times.

    The columns are the regressors, the speed, and 1 where there is a reading.
    """
    history = data.problem.history
    assert history._covariates
    day, seconds, columns = slots_per_day(history), wall_seconds(history.times), len(regressors) + 2
    days, slot = date.max() + 1, slot_of(history, history.times)
    total = np.zeros((columns * days, columns * days))
    for part in np.array_split(sensors, len(sensors) * len(seconds) * columns // VALUES_PER_PASS + 1):
        speed = data.speed[part]
        given = (
            each.values(history._covariates, data.problem.sensed[part], seconds) + 0 * speed for each in regressors
        )
        values = np.zeros((columns, len(part), days, day))
        values[:-1, :, date, slot] = np.nan_to_num([within_profile(data, each) for each in (*given, speed)])
        values[-1][:, date, slot] = ~np.isnan(speed)
        flat = values.swapaxes(1, 2).reshape(columns * days, -1)
        total += flat @ flat.T
    return total.reshape(columns, days, columns, days)


def _require_identified(gram: np.ndarray, regressors: Sequence[Regressor]) -> None:
    for regressor, squares in zip(regressors, gram.diagonal()):
        if squares < 1e-9 * (1 + regressor.reference**2):
            raise constant(regressor.term)
    values, vectors = np.linalg.eigh(gram / np.sqrt(np.outer(gram.diagonal(), gram.diagonal())))
    if values[0] < COLLINEAR:
        names = [repr(each.term) for each, weight in zip(regressors, vectors[:, 0]) if abs(weight) > 0.05]
        raise InputError(f"The covariates {' and '.join(names)} are collinear in the window. Leave one of them out.")


def _moves(day_type: np.ndarray) -> np.ndarray:
    """(moves, days): each day's place when all go so many days on among those of their own type. The first is none.

    Days of type −1 stay where they are.
    """
    moves = np.tile(np.arange(len(day_type)), (int(np.bincount(day_type[day_type >= 0]).max()), 1))
    for own in (np.flatnonzero(day_type == each) for each in np.unique(day_type[day_type >= 0])):
        moves[:, own] = own[(np.arange(len(moves))[:, None] + np.arange(len(own))) % len(own)]
    return moves


def _solve(gram: np.ndarray, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Coefficients; two sets of errors (days, regressors) whose squares each add up to their variance; and the factor
    by which Student's t widens a 90% interval."""
    XX, Xy, days = gram[:-2, :, :-2], gram[:-2, :, -2], gram.shape[1]
    total = np.einsum("jdkd->jk", XX)
    size = np.sqrt(total.diagonal()) + 1e-30
    inverse = np.linalg.pinv(total / np.outer(size, size), 1e-8) / np.outer(size, size)
    coefficients = inverse @ np.einsum("jdd->j", Xy)
    # How the weights of one day's readings, for each coefficient, meet the residuals of any day.
    meets = np.einsum("ij,jde->ide", inverse, Xy - np.einsum("jdke,k->jde", XX, coefficients))
    # Another day has gaps where this one has readings.
    both = gram[-1, :, -1]
    meets /= (both / np.maximum(both.diagonal(), 1)[:, None]).clip(FULL_DAY, 1)
    overlap = np.einsum("ij,jdke,ik->ide", inverse, XX, inverse) / np.maximum(inverse.diagonal(), 1e-300)[:, None, None]
    back = moves.argsort(axis=1)
    moved, alike = meets[:, np.arange(days), moves].sum(axis=-1).T, overlap[:, back[:, None], back].sum(axis=-1)
    # The fit has taken from the residuals whatever looks like the covariate, and moved copies do look like it.
    left = alike - alike[:, :, :1] * alike[:, :1]
    trace = np.maximum(np.einsum("idd->i", left), 0.05)
    freedom = trace**2 / np.maximum((left**2).sum(axis=(1, 2)), 1e-12)
    leverage = np.einsum("idd->di", overlap).clip(0, 1)
    moved = moved / np.sqrt(trace)
    pulled = np.einsum("idd->di", meets) / np.sqrt(np.maximum(1 - 1 / len(moves) - leverage, 0.2))
    # A day that carries most of an effect cannot show its own error, so other days' stand in for it.
    pulled = np.hypot(
        pulled, np.where(leverage > 0.5, np.sqrt(leverage) * np.linalg.norm(moved, axis=0), 0.0)
    ) * np.where(pulled < 0, -1, 1)
    return coefficients, moved, pulled, stdtrit(np.minimum(freedom, len(moves) - 2).clip(1), 0.95) / ndtri(0.95)
