"""Predictive checks and held-out residuals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from scipy.stats import rankdata

from bayeslgp.arguments import require_count
from bayeslgp.data.readings import Readings
from bayeslgp.data.window import count_of, daily_profile, interval_minutes, minute_of_day
from bayeslgp.errors import InputError
from bayeslgp.fitting.result import Fit
from bayeslgp.parallel import one_thread

EXTREME_P = 0.025
# With thousands of values any model is rejected, so a misfit must also be this large to count.
MATERIAL_SHARE = 0.1
MATERIAL_CORRELATION = 0.05

type Statistic = Callable[[xr.DataArray], float]


def predictive_check(
    fit: Fit,
    *,
    statistics: Mapping[str, Statistic] | None = None,
    prior: bool = False,
    draws: int = 100,
    seed: int = 0,
) -> xr.Dataset:
    """Statistics of the data (`observed`) and of replicas from the posterior or prior (`simulated`).

    The slow tail is the 5% quantile of speed. The depth of the peak is how far the slowest hour lies below the median
    hour, averaged over sensors. The lag-1 autocorrelation and that of neighbours are of speeds less each sensor's
    mean. The length of jams is the mean duration in minutes of runs under 60% of a sensor's free speed. The
    correlation of departures is by ranks, between a sensor's speed less its usual one and the mean of its four nearest
    sensors'.

    `p_value` is the share of replicas above the data, and half of those that equal it. `missed` is true where that is
    outside 0.025 to 0.975, and for a built-in statistic only if the replicas' median is also off by over 10%, or by
    0.05 for a correlation.

    Args:
        fit: A result of `fit` or `load`.
        statistics: Your own, by name: functions from a (segment, time) DataArray with NaN at gaps to a number.
        prior: Whether the replicas come from the priors alone.
        draws: How many replicas.
        seed: The seed of the random numbers.

    Examples:
        >>> own = {"sd": lambda speed: speed.std()}
        >>> lgp.checks.predictive_check(fit, statistics=own, draws=20)["simulated"].shape
        (20, 7)
    """
    require_count("draws", draws, 2, 10_000)
    own = {} if statistics is None else statistics
    if not isinstance(own, Mapping) or not all(map(callable, own.values())) or set(own) & set(UNITS):
        raise InputError(
            "The statistics must be functions under new names, like {'spread': lambda speed: speed.std()}."
        )
    replicas = fit.replicate(draws, prior, seed=seed)
    speeds = xr.concat([replicas["observed"].expand_dims(draw=[-1]), replicas["replica"]], "draw").rename("speed")
    table = _built_in(fit, speeds).assign(**{str(name): _users(name, each, speeds) for name, each in own.items()})

    observed = table.iloc[0]
    simulated = table.iloc[1:]
    above = (simulated > observed).sum() + (simulated == observed).sum() / 2
    p_value = (above / simulated.count()).where(observed.notna())
    material = {name: MATERIAL_SHARE * abs(observed[name]) if UNITS[name] else MATERIAL_CORRELATION for name in UNITS}
    is_large = ~((observed - simulated.median()).abs() <= pd.Series(material).reindex(table.columns))
    variables = {
        "observed": ("statistic", observed.to_numpy()),
        "simulated": (("draw", "statistic"), simulated.to_numpy()),
        "p_value": ("statistic", p_value.to_numpy()),
        "missed": ("statistic", (p_value.map(is_extreme) & is_large).to_numpy()),
    }
    attrs = {"kind": replicas.attrs["kind"], "unit": replicas["observed"].attrs["units"]}
    return xr.Dataset(variables, {"statistic": list(table)}, attrs)


def is_extreme(p_value: float) -> bool:
    return p_value < EXTREME_P or p_value > 1 - EXTREME_P


def residuals(fit: Fit, leave_out: str = "point") -> pd.DataFrame:
    """Forecasts of the window's own values with each `point`, or each whole `segment`, left out.

    Leaving out a segment is the honest test of an unsensed road. Hyperparameters are not refitted. For `live`,
    a point is left out with its whole day and forecast up to five steps ahead.
    Returns `segment, minute, observed, mean, sd, pit, log_density, crps`.

    Args:
        fit: A result of `fit` or `load`.
        leave_out: `point` or `segment`. Speeds and the CRPS are in the unit of the readings.

    Examples:
        >>> coverage = lgp.checks.residuals(fit, "segment")["pit"].between(0.05, 0.95).mean()
    """
    if leave_out not in ("point", "segment"):
        raise InputError(f"Cannot leave out {leave_out!r}. Choose point or segment.")
    with one_thread():
        held = fit.fitted.held_out(leave_out)
    columns = {"segment": fit.network.segments[held.row], "minute": held.minute, "observed": held.observed}
    columns |= {"mean": held.forecast.mean(), "sd": held.forecast.sd(), "pit": held.forecast.cdf(held.observed)}
    columns |= {"log_density": held.forecast.log_density(held.observed), "crps": held.forecast.crps(held.observed)}
    table = pd.DataFrame(columns)
    table.attrs = {"unit": fit.problem.history.unit, "leave_out": leave_out, "is_a_sample": held.is_a_sample}
    return table


def errors_by_segment(table: pd.DataFrame, history: Readings) -> pd.DataFrame:
    """`values, observed, predicted, error` from a table of `residuals`, with the largest error first.

    If that is a sample, `observed` is of all the sensor's readings, and `predicted` is carried to their times of day.
    """
    means = table.groupby("segment").agg(values=("observed", "size"), observed=("observed", "mean"))
    means["predicted"] = table.groupby("segment")["mean"].mean()
    if table.attrs["is_a_sample"]:
        speed = pd.DataFrame(history.speed.T, history.times.hour, history.segments, dtype=float)
        usual = (speed - speed.mean()).groupby(level=0).mean().mean(axis=1).fillna(0)
        at_the_sample = (table["minute"] // 60).map(usual).groupby(table["segment"]).mean()
        at_all_times = speed.notna().mul(usual[speed.index].to_numpy(), axis=0).sum() / speed.count()
        predicted = means["predicted"] + at_all_times - at_the_sample
        means = means.assign(values=speed.count(), observed=speed.mean(), predicted=predicted)
    return means.eval("error = observed - predicted").sort_values("error", key=abs, ascending=False)


def _built_in(fit: Fit, speeds: xr.DataArray) -> pd.DataFrame:
    """(draws, statistics) for `speeds` (draw, segment, time), the first of which are the data."""
    fitted = fit.fitted
    rows = fit.network.segments.get_indexer(speeds["segment"].values)
    times = speeds.indexes["time"]
    has_data = speeds[0].notnull().any("segment").values
    usual = np.zeros(speeds.shape[1:])
    usual[:, has_data] = fitted.usual_speed(rows, times[has_data])
    layout = Layout(
        minute=minute_of_day(times),
        interval=interval_minutes(fitted.problem.history),
        nearest=nearest_others(fitted.problem.design.places[rows]),
        usual=usual,
    )
    table = pd.DataFrame([built_in(each, layout) for each in speeds.values], columns=list(UNITS))
    # A replica with too few jams to time has none of any length.
    return table.fillna({name: 0.0 for name in table if not np.isnan(table.loc[0, name])})


def _users(name: str, statistic: Statistic, speeds: xr.DataArray) -> list[float]:
    try:
        return [float(statistic(each.drop_vars("draw"))) for each in speeds]
    except Exception as error:
        raise InputError(
            f"The statistic {name!r} failed ({error}). It must take a DataArray of speeds by `segment` and `time`, "
            "with NaN at gaps, and give one number."
        ) from error


# A jam is a run of readings under the first share of the free speed, which the second share of readings fall below.
JAM_SHARE = 0.6
FREE_SHARE = 0.85
LEAST_JAMS = 10
NEARBY_SENSORS = 4

# Each statistic's unit, where `speed` stands for that of the readings. A correlation has none.
UNITS = {
    "slow tail": "speed",
    "depth of the peak": "speed",
    "lag-1 autocorrelation": "",
    "correlation of neighbours": "",
    "length of jams": "minutes",
    "correlation of departures": "",
}


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What the data and all replicas have in common.

    Attributes:
        minute: (times,) of the day.
        interval: In minutes.
        nearest: (sensors, neighbours) the positions of the closest others, in order.
        usual: (sensors, times) the fit's speed on an ordinary day.
    """

    minute: np.ndarray
    interval: float
    nearest: np.ndarray
    usual: np.ndarray


def nearest_others(places: np.ndarray) -> np.ndarray:
    """For `Layout`, from (sensors, 2) in metres. A lone sensor is its own neighbour."""
    count = min(NEARBY_SENSORS, len(places) - 1)
    found = KDTree(places).query(places, np.arange(count + 1) + 1)[1]
    # Where sensors share a place, a sensor need not come first in its own list.
    itself_last = np.argsort(found == np.arange(len(places))[:, None], axis=1, kind="stable")
    return np.take_along_axis(found, itself_last, axis=1)[:, : max(count, 1)]


def built_in(speed: np.ndarray, layout: Layout) -> list[float]:
    """In the order of `UNITS`, for (sensors, times) speeds with gaps."""
    if np.isnan(speed).all():
        return [np.nan] * len(UNITS)
    hourly = daily_profile(speed, layout.minute, 60)
    hourly = hourly[~np.isnan(hourly).all(axis=1)]
    centred = speed - _mean(speed, axis=1)[:, None]
    return [
        np.nanquantile(speed, 0.05),
        np.mean(np.nanmedian(hourly, axis=1) - np.nanmin(hourly, axis=1)),
        _correlation(centred[:, 1:], centred[:, :-1]),
        _correlation(centred, centred[layout.nearest[:, 0]]),
        layout.interval * steps_in_a_jam(speed),
        correlation_of_departures(speed - layout.usual, layout.nearest),
    ]


def correlation_of_departures(departure: np.ndarray, nearest: np.ndarray) -> float:
    """Of each sensor's (sensors, times) departures with its neighbours' mean. By ranks, so that no one jam rules."""
    share = rankdata(departure, axis=1, nan_policy="omit") / (1 + (~np.isnan(departure)).sum(axis=1, keepdims=True))
    return _correlation(share - 0.5, _mean(share[nearest], axis=1) - 0.5)


def steps_in_a_jam(speed: np.ndarray) -> float:
    """One over the chance that a jam ends in the next step, which gaps do not bias as they would a count of runs."""
    speed = speed[~np.isnan(speed).all(axis=1)]
    rank = np.round(FREE_SHARE * (count_of(speed) - 1)).astype(int)
    slow = speed < JAM_SHARE * np.take_along_axis(np.sort(speed), rank[:, None], axis=1)
    followed = slow[:, :-1] & ~np.isnan(speed[:, 1:])
    ended = (followed & ~slow[:, 1:]).sum()
    return float(followed.sum() / ended) if ended >= LEAST_JAMS else np.nan


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Skipping gaps, and NaN with no warning where there is nothing else."""
    count = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis, dtype=float) / np.where(count > 0, count, np.nan)


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Of values that are centred already."""
    both = ~np.isnan(first + second)
    norm = np.linalg.norm(first[both]) * np.linalg.norm(second[both])
    return float(first[both] @ second[both] / norm) if norm > 0 else np.nan
