"""Predictive checks and held-out residuals."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.arguments import require_count
from bayeslgp.checks.statistics import UNITS, Layout, built_in, nearest_others
from bayeslgp.compute.executor import one_thread
from bayeslgp.data.window import interval_minutes, minute_of_day
from bayeslgp.errors import InputError
from bayeslgp.workflow.result import Fit, fitted_of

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
    sensors'. Your own `statistics` come after these: functions of a (segment, time) DataArray with NaN at gaps.

    `p_value` is the share of replicas above the data, and half of those that equal it. `missed` is true where that is
    outside 0.025 to 0.975, and for a built-in statistic only if the replicas' median is also off by over 10%, or by
    0.05 for a correlation.

    Args:
        fit: A result of `fit` or `load`.
        prior: Whether the replicas come from the priors alone.
        draws: How many replicas.
        seed: Of the random numbers.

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
        held = fitted_of(fit).learner.held_out(leave_out)
    columns = {"segment": fit.network.segments[held.row], "minute": held.minute, "observed": held.observed}
    columns |= {"mean": held.forecast.mean(), "sd": held.forecast.sd(), "pit": held.forecast.cdf(held.observed)}
    columns |= {"log_density": held.forecast.log_density(held.observed), "crps": held.forecast.crps(held.observed)}
    table = pd.DataFrame(columns)
    table.attrs = {"unit": fitted_of(fit).problem.history.unit, "leave_out": leave_out}
    return table


def _built_in(fit: Fit, speeds: xr.DataArray) -> pd.DataFrame:
    """(draws, statistics) for `speeds` (draw, segment, time), the first of which are the data."""
    fitted = fitted_of(fit)
    rows = fit.network.segments.get_indexer(speeds["segment"].values)
    times = speeds.indexes["time"]
    has_data = speeds[0].notnull().any("segment").values
    usual = np.zeros(speeds.shape[1:])
    usual[:, has_data] = fitted.usual_speed(rows, times[has_data])
    layout = Layout(
        minute=minute_of_day(times),
        interval=interval_minutes(fitted.problem.history),
        nearest=nearest_others(fitted.problem.places[rows]),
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
