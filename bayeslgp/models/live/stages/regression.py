"""Least-squares effects of the covariates within each sensor's daily profile, with errors that respect dependence.

Weather strikes every road at once and lasts for hours, so readings are nothing like independent. The errors come from
whole days instead, as the mean of two estimates of the variance. One is from placebos: how the estimate scatters when
the covariates are moved to other days. The other is cluster-robust, from how much each day pulls the estimate, with
the corrections for leverage and degrees of freedom of Bell and McCaffrey (2002), Survey Methodology 28.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from bayeslgp.data.covariates import wall_seconds
from bayeslgp.data.window import grouped_mean, slot_of, slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.models.live import tuning
from bayeslgp.models.live.effects import Regressor
from bayeslgp.models.live.stages.regressors import constant
from bayeslgp.models.live.window import Window

LEAST_DAYS = 3
# A day with less than this share of the usual readings cannot stand in for another.
FULL_DAY = 0.4
VALUES_PER_PASS = 4_000_000
COLLINEAR = 1e-3


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """In speed per unit of each regressor.

    Attributes:
        pooled, covariance: (regressors,) for the whole city, and (regressors, regressors) of their errors.
        apart, apart_variance: (kinds, regressors) how far each kind of road lies from that, and its error's variance.
    """

    pooled: np.ndarray
    covariance: np.ndarray
    apart: np.ndarray
    apart_variance: np.ndarray
    readings: int


@dataclass(frozen=True, kw_only=True)
class _Products:
    """Sums of products of any two days' values at the same times of day.

    Attributes:
        XX: (regressors, days, regressors, days).
        Xy: (regressors, days, days) with the speed.
        both: (days, days) how many readings the two share.
    """

    XX: np.ndarray
    Xy: np.ndarray
    both: np.ndarray

    @classmethod
    def of(cls, gram: np.ndarray) -> "_Products":
        return cls(XX=gram[:-2, :, :-2], Xy=gram[:-2, :, -2], both=gram[-1, :, -1])

    @property
    def normal_matrix(self) -> np.ndarray:
        """XᵀX, (regressors, regressors)."""
        return np.einsum("jdkd->jk", self.XX)

    @property
    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """XᵀX and Xᵀy."""
        return self.normal_matrix, np.einsum("jdd->j", self.Xy)


@dataclass(frozen=True, kw_only=True)
class _Regression:
    """The squares of each set of errors add up to the variance of the `coefficients` (regressors,).

    Attributes:
        placebo_errors, day_errors: (moves, regressors) and (days, regressors).
        widening: (regressors,) the factor by which Student's t widens a 90% interval.
    """

    coefficients: np.ndarray
    placebo_errors: np.ndarray
    day_errors: np.ndarray
    widening: np.ndarray


def within_profile(window: Window, values: np.ndarray) -> np.ndarray:
    """(sensors, steps) less each row's mean at that time of that type of day."""
    slot = (2 * (window.folds.minute // tuning.BIN_MINUTES) + window.folds.weekend).astype(int)
    return values - grouped_mean(values, slot, int(slot.max()) + 1)[0][:, slot]


def estimate(window: Window, regressors: Sequence[Regressor], kind: np.ndarray) -> Estimates:
    """`kind` (sensors,) numbers the kinds of road from 0."""
    date, dates = pd.factorize(window.problem.history.times.normalize())
    common = _common_courses(window, regressors)
    kinds = [np.flatnonzero(kind == each) for each in range(kind.max() + 1)]
    grams = [_gram(window, regressors, each, date, common) for each in kinds]
    if (is_controlled := common.any(axis=1)).any():
        # What such a covariate does to the city's mean must not pass for the effect of a citywide one.
        first = np.linalg.lstsq(*_Products.of(np.sum(grams, axis=0)).normal_equations)[0]
        grams = [_gram(window, regressors, each, date, common, first @ common) for each in kinds]
    whole = _Products.of(np.sum(grams, axis=0))
    readings = whole.both.diagonal()
    is_full = readings > FULL_DAY * np.quantile(readings, 0.75)
    if is_full.sum() < LEAST_DAYS:
        raise InputError(f"Effects need readings on {LEAST_DAYS} days or more. Give more, or leave the covariates out.")
    moves = _moves(np.where(is_full, window.problem.calendar.day_type(dates), -1))
    _require_identified(whole.normal_matrix, regressors)

    city = _regress(whole, moves)
    errors = np.vstack([city.placebo_errors, city.day_errors]) * city.widening
    covariance = errors.T @ errors / 2
    # Few days estimate correlations poorly.
    covariance = 0.9 * covariance + np.diag(0.1 * covariance.diagonal() + 1e-10 / whole.normal_matrix.diagonal())

    apart = []
    apart_variance = []
    for products in map(_Products.of, grams):
        own = _regress(products, moves)
        is_exposed = products.normal_matrix.diagonal() > 0.01 * whole.normal_matrix.diagonal()
        errors = np.vstack([own.placebo_errors - city.placebo_errors, own.day_errors - city.day_errors]) * own.widening
        variance = (errors**2).sum(axis=0) / 2
        # A kind that is the whole city, or that a covariate hardly touches, says nothing of its difference.
        is_exposed &= ~is_controlled
        is_informative = is_exposed & (variance > 1e-9 * covariance.diagonal())
        apart.append(np.where(is_exposed, own.coefficients - city.coefficients, 0.0))
        apart_variance.append(np.where(is_informative, variance, 1e6 * covariance.diagonal()))
    return Estimates(
        pooled=city.coefficients,
        covariance=covariance,
        apart=np.array(apart),
        apart_variance=np.array(apart_variance),
        readings=int((~np.isnan(window.speed)).sum()),
    )


def identified(window: Window, regressors: Sequence[Regressor]) -> list[Regressor]:
    """Without those of a download that are constant, or that the ones before them already account for."""
    covariates = window.problem.history.covariates
    assert covariates
    is_optional = np.array([covariates[each.column].is_optional for each in regressors])
    if not is_optional.any():
        return list(regressors)
    date = pd.factorize(window.problem.history.times.normalize())[0]
    normal_matrix = _Products.of(_gram(window, regressors, np.arange(len(window.speed)), date)).normal_matrix
    kept = np.flatnonzero(~is_optional).tolist()
    for number in np.flatnonzero(is_optional).tolist():
        tried = [*kept, number]
        with suppress(InputError):
            _require_identified(normal_matrix[np.ix_(tried, tried)], [regressors[each] for each in tried])
            kept = tried
    return [regressors[each] for each in sorted(kept)]


def _common_courses(window: Window, regressors: Sequence[Regressor]) -> np.ndarray:
    """(regressors, steps): the sensors' mean of each regressor that leaves some of them untouched, and else zero.

    Taking that from it gives each step a fixed effect, so the untouched roads are its controls.
    """
    history = window.problem.history
    assert history.covariates
    courses = np.zeros((len(regressors), window.speed.shape[1]))
    is_seen = ~np.isnan(window.speed)
    for course, regressor in zip(courses, regressors):
        if history.covariates[regressor.column].by_segment:
            given = regressor.values(history.covariates, window.problem.sensed, wall_seconds(history.times))
            within = np.nan_to_num(within_profile(window, np.where(is_seen, given, np.nan)))
            if (np.abs(within).max(axis=1) <= 1e-9 * regressor.sd)[is_seen.any(axis=1)].any():
                course[:] = within.sum(axis=0) / is_seen.sum(axis=0).clip(1)
    return courses


def _gram(
    window: Window,
    regressors: Sequence[Regressor],
    sensors: np.ndarray,
    date: np.ndarray,
    common: np.ndarray | None = None,
    explained: np.ndarray | float = 0.0,
) -> np.ndarray:
    """(columns, days, columns, days). The columns are the regressors, the speed, and 1 where there is a reading.

    `common` (regressors, steps) is taken from the regressors, and `explained` (steps,) from the speed.
    """
    history = window.problem.history
    assert history.covariates
    seconds = wall_seconds(history.times)
    slot = slot_of(history, history.times)
    columns = len(regressors) + 2
    days = date.max() + 1
    total = np.zeros((columns * days, columns * days))
    for part in np.array_split(sensors, len(sensors) * len(seconds) * columns // VALUES_PER_PASS + 1):
        speed = window.speed[part]
        rows = window.problem.sensed[part]
        for name in {each.column for each in regressors}:
            speed = np.where(history.covariates[name].is_hole(rows, seconds), np.nan, speed)
        given = [np.where(np.isnan(speed), np.nan, x.values(history.covariates, rows, seconds)) for x in regressors]
        given = given if common is None else [each - course for each, course in zip(given, common)]
        speed = speed - explained
        values = np.zeros((columns, len(part), days, slots_per_day(history)))
        values[:-1, :, date, slot] = np.nan_to_num([within_profile(window, each) for each in (*given, speed)])
        values[-1][:, date, slot] = ~np.isnan(speed)
        flat = values.swapaxes(1, 2).reshape(columns * days, -1)
        total += flat @ flat.T
    return total.reshape(columns, days, columns, days)


def _require_identified(normal_matrix: np.ndarray, regressors: Sequence[Regressor]) -> None:
    for regressor, squares in zip(regressors, normal_matrix.diagonal()):
        if squares <= 1e-9 * (regressor.sd**2 + regressor.reference**2):
            raise constant(regressor.term)
    norm = np.sqrt(normal_matrix.diagonal())
    values, vectors = np.linalg.eigh(normal_matrix / np.outer(norm, norm))
    if values[0] < COLLINEAR:
        names = [repr(each.term) for each, weight in zip(regressors, vectors[:, 0]) if abs(weight) > 0.05]
        raise InputError(
            f"The covariates {' and '.join(names)} are collinear in the window. Leave one of them out, by choosing the "
            "others with --covariates-use."
        )


def _moves(day_type: np.ndarray) -> np.ndarray:
    """(moves, days): each day's place when all go so many days on among those of their own type. The first is none.

    Days of type −1 stay where they are.
    """
    types = day_type[day_type >= 0]
    moves = np.tile(np.arange(len(day_type)), (int(np.bincount(types).max()), 1))
    for each in np.unique(types):
        days = np.flatnonzero(day_type == each)
        moves[:, days] = days[(np.arange(len(moves))[:, None] + np.arange(len(days))) % len(days)]
    return moves


def _regress(products: _Products, moves: np.ndarray) -> _Regression:
    XX, Xy = products.normal_equations
    norm = np.sqrt(XX.diagonal()) + 1e-30
    inverse = np.linalg.pinv(XX / np.outer(norm, norm), 1e-8) / np.outer(norm, norm)
    coefficients = inverse @ Xy

    # (regressors, days, days): what one day's covariates would add to each estimate, given any day's residuals.
    residual_products = products.Xy - np.einsum("jdke,k->jde", products.XX, coefficients)
    pull = np.einsum("ij,jde->ide", inverse, residual_products)
    # Another day has gaps where this one has readings.
    pull /= (products.both / np.maximum(products.both.diagonal(), 1)[:, None]).clip(FULL_DAY, 1)
    # (regressors, days, days): how alike two days' weights in each estimate are. Its diagonal is each day's leverage.
    overlap = np.einsum("ij,jdke,ik->ide", inverse, products.XX, inverse)
    overlap /= np.maximum(inverse.diagonal(), 1e-300)[:, None, None]

    placebos = pull[:, np.arange(moves.shape[1]), moves].sum(axis=-1).T
    back = moves.argsort(axis=1)
    correlation = overlap[:, back[:, None], back].sum(axis=-1)
    # The fit has taken from the residuals whatever looks like the covariate, and moved copies do look like it.
    given_the_fit = correlation - correlation[:, :, :1] * correlation[:, :1]
    trace = np.maximum(np.einsum("imm->i", given_the_fit), 0.05)
    placebo_errors = placebos / np.sqrt(trace)
    # Satterthwaite's degrees of freedom.
    freedom = trace**2 / np.maximum((given_the_fit**2).sum(axis=(1, 2)), 1e-12)
    freedom = np.minimum(freedom, len(moves) - 2).clip(1)

    leverage = np.einsum("idd->di", overlap).clip(0, 1)
    day_errors = np.einsum("idd->di", pull) / np.sqrt(np.maximum(1 - 1 / len(moves) - leverage, 0.2))
    # A day that carries most of an effect cannot show its own error, so other days' stand in for it.
    stand_in = np.where(leverage > 0.5, np.sqrt(leverage) * np.linalg.norm(placebo_errors, axis=0), 0.0)
    return _Regression(
        coefficients=coefficients,
        placebo_errors=placebo_errors,
        day_errors=np.hypot(day_errors, stand_in) * np.where(day_errors < 0, -1, 1),
        widening=stdtrit(freedom, 0.95) / ndtri(0.95),
    )
