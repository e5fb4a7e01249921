"""Any fits against each other, on the same readings that none of them has seen."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayeslgp.arguments import DurationLike
from bayeslgp.data.readings import Readings, ReadingsLike, between, clock, last_step, on_segments, step_at
from bayeslgp.errors import InputError
from bayeslgp.readers.gridding import parse_interval
from bayeslgp.readers.newer import as_readings
from bayeslgp.workflow.fitted import Fitted
from bayeslgp.workflow.result import Fit, fitted_of

SCORES = ["log_density", "crps", "squared_error"]


def compare_held_out(
    fits: Mapping[str, Fit], readings: ReadingsLike, *, steps: int = 6, every: DurationLike = "60min"
) -> pd.DataFrame:
    """Score fits on all `readings` after the latest of their origins, forecasting `steps` ahead from `every` so often.

    Returns a row per `group` (all, sensed, unsensed) and `model`, best first by CRPS: the mean `log_density`, `crps`
    and `squared_error`, and for each its `_difference` from the best model's with a standard error, `_se`. Readings of
    one day err together, so that comes from the scatter between `days`, and is blank with just one.

    Args:
        fits: By name.

    Examples:
        >>> table = lgp.checks.compare_held_out({"live": fit, "gp": sampled}, readings, every="6h")
    """
    if len(fits) < 2:
        raise InputError("Comparing takes two or more fits. Give a dictionary of them by name.")
    (name, first), *others = ((name, fitted_of(fit)) for name, fit in fits.items())
    network = first.problem.network
    history = first.problem.history
    for other, fitted in others:
        same = set(fitted.problem.history.segments) == set(history.segments) and len(fitted.problem.network) == len(
            network
        )
        if not same or fitted.problem.history.interval != history.interval:
            raise InputError(f"{name!r} and {other!r} differ in their network, sensors or interval. Fit both alike.")
    later = as_readings(readings, network, like=history)
    start = max(
        step_at(later, each.start + last_step(each) * each.interval)
        for each in (fitted_of(fit).problem.history for fit in fits.values())
    )
    spacing = max(1, round(parse_interval(every, "spacing of origins") / later.interval.total_seconds()))
    tables = [
        _scores(fitted_of(fit), later, origin, steps).assign(model=name)
        for origin in range(max(start, 0), last_step(later), spacing)
        for name, fit in fits.items()
    ]
    if not any(map(len, tables)):
        raise InputError(f"No reading follows the fits' origin, {clock(later, np.array([start]))[0]}. Give later ones.")
    rows = pd.concat(tables)
    rows = pd.concat([rows.assign(group="all"), rows])
    return pd.concat({group: _with_standard_errors(part) for group, part in rows.groupby("group")}, names=["group"])


def readings_after(fitted: Fitted, later: Readings, origin: int, horizons: np.ndarray) -> np.ndarray:
    """(segments, horizons) speeds after the step `origin` of `later`, with gaps."""
    return on_segments(
        between(later, origin + horizons[0], origin + horizons[-1]), fitted.problem.network.segments
    ).speed


def _scores(fitted: Fitted, later: Readings, origin: int, steps: int) -> pd.DataFrame:
    """Sums over the readings, by group."""
    query = fitted.query(steps, fitted.known(later, later.start + origin * later.interval))
    forecast = fitted.predict(query)
    truth = readings_after(fitted, later, origin, query.horizons).astype(float)
    values = forecast.log_density(truth), forecast.crps(truth), (forecast.mean().clip(0) - truth) ** 2
    table = pd.DataFrame({name: each.ravel() for name, each in zip(SCORES, values)}).assign(readings=1)
    group = np.where(fitted.problem.sensor_of >= 0, "sensed", "unsensed").repeat(len(query.horizons))
    sums = table.assign(group=group)[~np.isnan(truth).ravel()].groupby("group", as_index=False).sum()
    return sums.assign(day=query.times[0].normalize())


def _with_standard_errors(rows: pd.DataFrame) -> pd.DataFrame:
    daily = rows.groupby(["model", "day"])[[*SCORES, "readings"]].sum()
    whole = daily.groupby("model").sum()
    table = whole[SCORES].div(whole["readings"], axis=0).sort_values("crps")
    counts = daily.loc[table.index[0], "readings"]
    for score in SCORES:
        by_day = daily[score].unstack("model")
        apart = by_day.sub(by_day[table.index[0]], axis=0)
        table[f"{score}_difference"] = mean = apart.sum() / counts.sum()
        squares = ((apart - np.outer(counts, mean)) ** 2).sum()
        table[f"{score}_se"] = np.sqrt(squares * len(counts) / (len(counts) - 1 or np.nan)) / counts.sum()
    return table.assign(readings=counts.sum(), days=len(counts))
