"""One fit against another: on values of the window that each has left out, or on later readings."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.arguments import DurationLike
from bayeslgp.data.readings import (
    Readings,
    ReadingsLike,
    between,
    clock,
    last_moment,
    last_step,
    moment_known,
    on_segments,
    step_at,
)
from bayeslgp.data.tiles import spread_out
from bayeslgp.errors import FitWarning, InputError
from bayeslgp.fitting.result import Fit
from bayeslgp.models.base import FittedModel, HeldOut
from bayeslgp.models.problem import Query, horizons_of
from bayeslgp.parallel import one_thread
from bayeslgp.readers.gridding import parse_interval

# The paper's variants are scored at no more times of day than this, spread evenly.
MOST_SLOTS = 24


def compare(fits: Mapping[str, Fit], *, leave_out: str | None = None, **options: object) -> pd.DataFrame:
    """`az.compare`'s table for fits of the same data, best first.

    Sampled fits with the same training points are compared on points by PSIS-LOO. In every other case the
    hyperparameters stay as they were fitted, the paper's variants are scored on all the window's mean speeds at times
    that each has cells for, and standard errors come from the scatter between segments.

    Args:
        fits: The fits, by name.
        leave_out: With `point`, the default, a value is predicted from all others, its own segment's included. With
            `segment` it is predicted from other segments alone, as on a road with no sensor.
        options: Further arguments of `az.compare`.

    Examples:
        >>> gaussian = lgp.fit(network, readings, lgp.LiveModel(response=None), until=fit.until, sensors=fit.sensors)
        >>> table = lgp.checks.compare({"live": fit, "gaussian": gaussian}, leave_out="segment")
    """
    import arviz as az

    if leave_out not in (None, "point", "segment"):
        raise InputError(f"Cannot leave out {leave_out!r}. Choose point or segment.")
    if len(fits) < 2 or not all(fit.cells for fit in fits.values()):
        raise InputError("Comparing takes two or more fits, and no baseline. For those, use compare_held_out.")
    models = {name: fit.fitted for name, fit in fits.items()}
    scored: Mapping[str, object]
    if _share_sampled_points(list(fits.values())) and leave_out != "segment":
        scored = {name: fit.extend_idata("log_likelihood") for name, fit in fits.items()}
    else:
        with one_thread():
            scored = _by_segment(_held_out(models, leave_out or "point"))
    if leave_out is None and all(each.follows_traffic for each in models.values()):
        warnings.warn(
            "This scores sensed roads alone, from their own latest readings, and so hardly sees a spatial model. "
            "Give leave_out='segment' to score roads with no sensor, or leave_out='point' to mean this.",
            FitWarning,
            stacklevel=2,
        )
    return az.compare(scored, **{"round_to": "none"} | options)


def _share_sampled_points(fits: list[Fit]) -> bool:
    if any(fit.method != "nuts" or fit.problem.settings.clusterings > 1 for fit in fits):
        return False
    first, *others = (fit.idata["observed_data"].to_dataset() for fit in fits)
    return all(
        all(np.array_equal(first[key], other[key]) for key in ("segment", "minute"))
        and np.allclose(first["speed"], other["speed"])
        for other in others
    )


def _held_out(models: Mapping[str, FittedModel], leave_out: str) -> dict[str, HeldOut]:
    masks = [mask for each in models.values() if (mask := each.comparable_slots()) is not None]
    slots = _common_slots(masks) if len(masks) == len(models) else None
    held = {name: each.held_out(leave_out, slots) for name, each in models.items()}
    (name, first), *others = held.items()
    # A model of log speed raises a standstill to a crawl, and those few values are left out of the match.
    least = max(each.least for each in held.values())
    for other_name, other in others:
        same = np.array_equal(first.row, other.row) and np.array_equal(first.minute, other.minute)
        if not same or not np.allclose(first.observed.clip(least), other.observed.clip(least), atol=1e-3):
            raise InputError(
                f"{name!r} and {other_name!r} were trained on different points, so their scores cannot be compared. "
                "Give both the same readings, sensors and window, and compare live only with live. "
                "compare_held_out takes any fits."
            )
    return held


def _common_slots(masks: list[np.ndarray]) -> np.ndarray:
    slots = np.flatnonzero(np.all(masks, axis=0)) if len(set(map(len, masks))) == 1 else np.array([], dtype=int)
    if not len(slots):
        raise InputError(
            "The fits have cells for no common time of day. Give them one interval, `max_points` for all or none, and "
            "times='all'."
        )
    return slots[spread_out(len(slots), MOST_SLOTS)]


def _by_segment(held: Mapping[str, HeldOut]) -> dict[str, object]:
    """ArviZ's record of a cross-validation, with one term for each segment."""
    from arviz_stats.utils import ELPDDataLOOKFold

    first, *others = held.values()
    is_common = np.all([np.isclose(first.observed, each.observed, atol=1e-3) for each in others], axis=0)
    densities = pd.DataFrame({name: each.forecast.log_density(each.observed) for name, each in held.items()})
    terms = densities[is_common].groupby(first.row[is_common]).sum()
    # Only their differences are used, and the weights would underflow on sums of hundreds of log densities.
    relative = terms.sub(terms.max(axis=1), axis=0)
    return {
        name: ELPDDataLOOKFold(
            elpd=terms[name].sum(),
            se=np.sqrt(len(terms)) * terms[name].std(ddof=0),
            p=np.nan,
            n_samples=each.forecast.weights.shape[-1],
            n_data_points=len(terms),
            n_folds=len(terms),
            scale="log",
            warning=False,
            good_k=np.nan,
            elpd_i=xr.DataArray(relative[name].to_numpy()),
        )
        for name, each in held.items()
    }


SCORES = ["log_density", "crps", "squared_error"]


def compare_held_out(
    fits: Mapping[str, Fit], readings: ReadingsLike, *, steps: int = 6, every: DurationLike = "60min"
) -> pd.DataFrame:
    """Score any fits on the same later readings.

    Returns a row per `group` (all, sensed, unsensed) and `model`, best first by CRPS: the mean `log_density`, `crps`
    and `squared_error`, and for each its `_difference` from the best model's with a standard error, `_se`. Readings of
    one day err together, so that comes from the scatter between `days`, and is blank with just one.

    Args:
        fits: The fits, by name.
        readings: The truth. All that follows the latest of the fits' origins is used.
        steps: How many steps ahead each forecast reaches.
        every: The time between the forecasts' origins.

    Examples:
        >>> table = lgp.checks.compare_held_out({"live": fit, "gp": sampled}, readings, every="6h")
    """
    if len(fits) < 2:
        raise InputError("Comparing takes two or more fits. Give a dictionary of them by name.")
    (name, first), *others = fits.items()
    history = first.problem.history
    for other, fit in others:
        same = set(fit.sensors) == set(first.sensors) and len(fit.network) == len(first.network)
        own = fit.problem.history
        if not same or own.interval != history.interval or len({own.unit, history.unit} - {None}) > 1:
            raise InputError(
                f"{name!r} and {other!r} differ in their network, sensors, interval or unit. Fit both alike."
            )
    later = first.feed.read(readings)
    start = max(step_at(later, last_moment(fit.problem.history)) for fit in fits.values())
    spacing = max(1, round(parse_interval(every, "spacing of origins") / later.interval.total_seconds()))
    tables = [
        _scores(fit, later, origin, steps).assign(model=name)
        for origin in range(max(start, 0), last_step(later), spacing)
        for name, fit in fits.items()
    ]
    if not any(map(len, tables)):
        raise InputError(f"No reading follows the fits' origin, {clock(later, np.array([start]))[0]}. Give later ones.")
    rows = pd.concat(tables)
    rows = pd.concat([rows.assign(group="all"), rows])
    return pd.concat({group: _with_standard_errors(part) for group, part in rows.groupby("group")}, names=["group"])


def readings_after(fit: Fit, later: Readings, origin: int, horizons: np.ndarray) -> np.ndarray:
    """(segments, horizons) speeds after the step `origin` of `later`, with gaps."""
    return on_segments(between(later, origin + horizons[0], origin + horizons[-1]), fit.network.segments).speed


def _scores(fit: Fit, later: Readings, origin: int, steps: int) -> pd.DataFrame:
    """Sums over the readings, by group."""
    known = fit.feed.known(later, moment_known(later, origin))
    query = Query(known=known, horizons=horizons_of(steps), rows=np.arange(len(fit.network)))
    forecast = fit.fitted.predict(query)
    truth = readings_after(fit, later, origin, query.horizons).astype(float)
    values = forecast.log_density(truth), forecast.crps(truth), (forecast.mean().clip(0) - truth) ** 2
    table = pd.DataFrame({name: each.ravel() for name, each in zip(SCORES, values)}).assign(readings=1)
    group = np.where(fit.problem.sensor_of >= 0, "sensed", "unsensed").repeat(len(query.horizons))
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
