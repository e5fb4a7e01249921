"""Predictive checks and held-out residuals."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from bayeslgp.arguments import require_count
from bayeslgp.compute.executor import one_thread
from bayeslgp.data.window import grouped_mean, interval_minutes
from bayeslgp.errors import InputError
from bayeslgp.workflow.result import Fit, fitted_of

STATISTICS = ("slow tail", "depth of the peak", "lag-1 autocorrelation", "correlation of neighbours", "length of jams")
EXTREME_P = 0.025
# With thousands of values any model is rejected, so a misfit must also be this large to count.
MATERIAL_SHARE = 0.1
MATERIAL_CORRELATION = 0.05
# A jam is a run of readings under this share of the speed that 15% of a sensor's readings exceed.
JAM_SHARE = 0.6
LEAST_JAMS = 10


def predictive_check(fit: Fit, *, prior: bool = False, draws: int = 100, seed: int = 0) -> xr.Dataset:
    """Five statistics of the data (`observed`) and of replicas from the posterior or prior (`simulated`).

    The slow tail is the 5% quantile of speed. The depth of the peak is how far the slowest hour lies below the
    median hour, averaged over sensors. Both correlations are of speeds less each sensor's mean. The length of
    jams is the mean duration in minutes of runs under 60% of a sensor's free speed. `p_value` is the share of replicas
    above the data. `missed` is true where that is outside 0.025 to 0.975 and the replicas' median is off by over 10%,
    or by 0.05 for a correlation.
    """
    require_count("draws", draws, 2, 10_000)
    with one_thread():
        replicas = fitted_of(fit).learner.replicate(draws, prior, np.random.default_rng(seed))
    neighbour = _nearest_other(fitted_of(fit).problem.places[replicas.rows])
    interval = interval_minutes(fitted_of(fit).problem.history)
    every = [
        _statistics(each, replicas.minute, neighbour, interval) for each in (replicas.observed, *replicas.simulated)
    ]
    observed = every[0]
    simulated = np.array(every[1:])
    # A replica with too few jams to time has none of any length.
    filled = np.nan_to_num(simulated)
    p_value = np.where(np.isnan(observed), np.nan, (filled > observed).mean(axis=0))
    allowed = np.where(
        ["correlation" in name for name in STATISTICS], MATERIAL_CORRELATION, MATERIAL_SHARE * abs(observed)
    )
    extreme = (p_value < EXTREME_P) | (p_value > 1 - EXTREME_P)
    variables = {
        "observed": ("statistic", observed),
        "simulated": (("draw", "statistic"), np.where(np.isnan(observed), simulated, filled)),
        "p_value": ("statistic", p_value),
        "missed": ("statistic", extreme & (np.abs(observed - np.median(filled, axis=0)) > allowed)),
    }
    attrs = {"kind": "prior" if prior else "posterior", "unit": fitted_of(fit).problem.history.unit or "speed"}
    return xr.Dataset(variables, {"statistic": list(STATISTICS)}, attrs)


def residuals(fit: Fit, leave_out: str = "point") -> pd.DataFrame:
    """Forecasts of the window's own values with each `point`, or each whole `segment`, left out.

    Leaving out a segment is the honest test of an unsensed road. Hyperparameters are not refitted. For `live`,
    a point is left out with its whole day and forecast up to five steps ahead.
    Returns `segment, minute, observed, mean, sd, pit, log_density, crps`.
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


def _nearest_other(places: np.ndarray) -> np.ndarray:
    pair = KDTree(places).query(places, [1, min(2, len(places))])[1]
    return np.where(pair[:, 0] == np.arange(len(pair)), pair[:, 1], pair[:, 0])


def _statistics(speed: np.ndarray, minute: np.ndarray, neighbour: np.ndarray, interval: float) -> np.ndarray:
    if np.isnan(speed).all():
        return np.full(len(STATISTICS), np.nan)
    hourly = grouped_mean(speed, (minute // 60).astype(int), 24)[0]
    hourly = hourly[~np.isnan(hourly).all(axis=1)]
    depth = np.mean(np.nanmedian(hourly, axis=1) - np.nanmin(hourly, axis=1))
    centred = speed - grouped_mean(speed, np.zeros(speed.shape[1], dtype=int), 1)[0]
    lagged = _correlation(centred[:, 1:], centred[:, :-1])
    near = _correlation(centred, centred[neighbour])
    return np.array([np.nanquantile(speed, 0.05), depth, lagged, near, interval * _steps_in_a_jam(speed)])


def _steps_in_a_jam(speed: np.ndarray) -> float:
    """One over the chance that a jam ends in the next step, which gaps do not bias as they would a count of runs."""
    speed = speed[~np.isnan(speed).all(axis=1)]
    slow = speed < JAM_SHARE * np.nanquantile(speed, 0.85, axis=1, keepdims=True)
    followed = slow[:, :-1] & ~np.isnan(speed[:, 1:])
    ended = (followed & ~slow[:, 1:]).sum()
    return float(followed.sum() / ended) if ended >= LEAST_JAMS else np.nan


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    both = ~np.isnan(first + second)
    norm = np.linalg.norm(first[both]) * np.linalg.norm(second[both])
    return float(first[both] @ second[both] / norm) if norm > 0 else np.nan
