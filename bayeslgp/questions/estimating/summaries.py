"""Tables, ranks and trends from joint draws, which are (draws, periods, items)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeslgp.errors import InputError

LEAST_PERIODS = 4
DAYS_PER_YEAR = 365.25
# Seasons can be told from a trend once the periods span about two years.
SEASONS_FROM_YEARS = 1.9


def keyed(name: str, items: Sequence, periods: pd.Index | None, columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """A row for each period and item, from `columns` of (periods, items). With no `periods` there is no such column."""
    keys: dict[str, object] = {name: np.tile(items, 1 if periods is None else len(periods))}
    if periods is not None:
        keys["period"] = periods.repeat(len(items))
    return pd.DataFrame(keys | {heading: values.ravel() for heading, values in columns.items()})


def moments(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """`mean, sd, lower, upper`, (periods, items) each."""
    found = []
    for period in draws.swapaxes(0, 1):
        bounds = np.quantile(period, [(1 - level) / 2, (1 + level) / 2], axis=0)
        found.append([period.mean(axis=0, dtype=float), period.std(axis=0, ddof=1, dtype=float), *bounds])
    return dict(zip(("mean", "sd", "lower", "upper"), np.swapaxes(found, 0, 1)))


def is_between(draws: np.ndarray, above: float | None, below: float | None) -> np.ndarray:
    """At or `above` one value and `below` another, either of which may be left open."""
    return (draws >= (-np.inf if above is None else above)) & (draws < (np.inf if below is None else below))


def rank_summary(badness: np.ndarray, top: int, level: float) -> dict[str, np.ndarray]:
    """`rank, lower, upper, p_top`, (periods, items) each. Rank 1 is the worst, by the median of each item's ranks."""
    found = []
    for period in badness.swapaxes(0, 1):
        ranks = np.empty(period.shape, dtype=np.int32)
        for draw, values in enumerate(period):
            ranks[draw, np.argsort(-values, kind="stable")] = np.arange(1, len(values) + 1)
        lower, median, upper = np.quantile(
            ranks, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="inverted_cdf"
        )
        rank = np.lexsort((ranks.mean(axis=0), median)).argsort() + 1
        found.append({"rank": rank, "lower": lower, "upper": upper, "p_top": (ranks <= top).mean(axis=0)})
    return {name: np.array([each[name] for each in found]) for name in found[0]}


def slope_draws(draws: np.ndarray, middles: pd.DatetimeIndex, rng: np.random.Generator) -> np.ndarray:
    """(draws, items) changes a year, for periods centred on `middles`.

    Each draw's own least-squares slope carries the errors of estimation. Periods also stray from any line by more than
    those, with weather and roadworks, and that adds an error of Student's t, widened for its lag-1 autocorrelation.
    """
    if len(middles) < LEAST_PERIODS:
        raise InputError(
            f"A trend needs {LEAST_PERIODS} or more periods, and there are {len(middles)}. Give a longer time."
        )
    years = ((middles - middles[0]) / pd.Timedelta(days=DAYS_PER_YEAR)).to_numpy()
    seasons = [np.sin(2 * np.pi * years), np.cos(2 * np.pi * years)] if has_seasons(middles) else []
    X = np.column_stack([years, np.ones_like(years), *seasons])
    inverse = np.linalg.pinv(X)
    freedom = len(years) - X.shape[1]
    residuals = draws - X @ inverse @ draws
    typical = residuals.mean(axis=0)
    squares = (typical**2).sum(axis=0)
    straying = np.maximum(squares - residuals.var(axis=0).sum(axis=0), 0.0) / freedom
    # The sample's autocorrelation about a line is too low by about 2 / periods.
    memory = ((typical[1:] * typical[:-1]).sum(axis=0) / np.maximum(squares, 1e-300) + 2 / len(years)).clip(0, 0.9)
    sd = np.sqrt(straying * (inverse[0] ** 2).sum() * (1 + memory) / (1 - memory))
    return inverse[0] @ draws + sd * rng.standard_t(freedom, (len(draws), 1))


def has_seasons(middles: pd.DatetimeIndex) -> bool:
    return (middles[-1] - middles[0]).days >= SEASONS_FROM_YEARS * DAYS_PER_YEAR
