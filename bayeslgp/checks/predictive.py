"""Predictive checks and held-out residuals."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from bayeslgp.data.window import grouped_mean
from bayeslgp.errors import InputError
from bayeslgp.parallel import one_thread
from bayeslgp.settings import require_count
from bayeslgp.workflow.result import Fit, behind

STATISTICS = ("slow tail", "depth of the peak", "lag-1 autocorrelation", "correlation of neighbours")


def predictive_check(fit: Fit, *, prior: bool = False, draws: int = 100, seed: int = 0) -> xr.Dataset:
    """Four statistics of the data (`observed`) and of replicas from the posterior or prior (`simulated`).

    The slow tail is the 5% quantile of speed. The depth of the peak is how far the slowest hour lies below the
    median hour, averaged over sensors. Both correlations are of speeds less each sensor's mean. `p_value` is the
    share of replicas above the data, so values near 0 or 1 show a misfit.
    """
    require_count("draws", draws, 2, 10_000)
    with one_thread():
        replicas = behind(fit).learner.replicate(draws, prior, np.random.default_rng(seed))
    places = behind(fit).problem.places[replicas.rows]
    pair = KDTree(places).query(places, [1, min(2, len(places))])[1]
    neighbour = np.where(pair[:, 0] == np.arange(len(pair)), pair[:, 1], pair[:, 0])
    observed = _statistics(replicas.observed, replicas.minute, neighbour)
    simulated = np.array([_statistics(each, replicas.minute, neighbour) for each in replicas.simulated])
    variables = {
        "observed": ("statistic", observed),
        "simulated": (("draw", "statistic"), simulated),
        "p_value": ("statistic", np.where(np.isnan(observed), np.nan, (simulated > observed).mean(axis=0))),
    }
    attrs = {"kind": "prior" if prior else "posterior", "unit": behind(fit).problem.history.unit or "speed"}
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
        held = behind(fit).learner.held_out(leave_out)
    columns = {"segment": fit.network.segments[held.row], "minute": held.minute, "observed": held.observed}
    columns |= {"mean": held.forecast.mean(), "sd": held.forecast.sd(), "pit": held.forecast.cdf(held.observed)}
    columns |= {"log_density": held.forecast.log_density(held.observed), "crps": held.forecast.crps(held.observed)}
    table = pd.DataFrame(columns)
    table.attrs = {"unit": behind(fit).problem.history.unit, "leave_out": leave_out}
    return table


def _statistics(speed: np.ndarray, minute: np.ndarray, neighbour: np.ndarray) -> np.ndarray:
    if np.isnan(speed).all():
        return np.full(len(STATISTICS), np.nan)
    hourly = grouped_mean(speed, (minute // 60).astype(int), 24)[0]
    hourly = hourly[~np.isnan(hourly).all(axis=1)]
    depth = np.mean(np.nanmedian(hourly, axis=1) - np.nanmin(hourly, axis=1))
    centred = speed - grouped_mean(speed, np.zeros(speed.shape[1], dtype=int), 1)[0]
    lagged, near = _correlation(centred[:, 1:], centred[:, :-1]), _correlation(centred, centred[neighbour])
    return np.array([np.nanquantile(speed, 0.05), depth, lagged, near])


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    both = ~np.isnan(first + second)
    norm = np.linalg.norm(first[both]) * np.linalg.norm(second[both])
    return float(first[both] @ second[both] / norm) if norm > 0 else np.nan
