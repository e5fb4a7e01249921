"""A forecast as a table."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayeslgp.arguments import require_share
from bayeslgp.data.network import among
from bayeslgp.errors import InputError
from bayeslgp.models.mixture import Mixture, summarised
from bayeslgp.models.problem import Problem, Query


def forecast_table(problem: Problem, query: Query, forecast: Mixture, level: float) -> pd.DataFrame:
    require_share("level", level)
    rows = query.rows
    steps = len(query.horizons)
    is_sensed = problem.sensor_of[rows] >= 0
    if query.known.newcomers is not None:
        is_sensed |= among(problem.network.segments[rows], query.known.newcomers.segments)
    columns = {
        "segment": problem.network.segments[rows].repeat(steps),
        "time": np.tile(query.times, len(rows)),
    }
    columns |= {"horizon": np.tile(query.horizons, len(rows))} | summarised(forecast, level)
    table = pd.DataFrame(columns | {"sensed": is_sensed.repeat(steps)})
    if (offsets := query.offsets) is not None:
        table["utc_offset"] = np.tile(offsets, len(rows))
    table.attrs = {"level": level, "unit": query.known.unit, "notes": []}
    return table


def tail_columns(
    forecast: Mixture, quantiles: Iterable[float], below: float | Iterable[float]
) -> dict[str, np.ndarray]:
    """Those like `q0.1` and like `p_below_30`."""
    columns = {}
    for share in _listed(quantiles):
        require_share("A quantile", share)
        columns[f"q{share:g}"] = np.maximum(forecast.quantile(share), 0.0).ravel()
    for speed in _listed(below):
        if not 0 < speed < np.inf:
            raise InputError(f"below is {speed:g}. Give a positive speed, in the unit of the readings.")
        columns[f"p_below_{speed:g}"] = forecast.cdf(np.array(speed)).clip(0, 1).ravel()
    return columns


def _listed(given: float | Iterable[float]) -> list[float]:
    try:
        return [float(each) for each in (given if isinstance(given, Iterable) else [given])]
    except (TypeError, ValueError):
        raise InputError(f"Cannot read {given!r} as numbers. Give a list like [0.1, 0.5, 0.9].") from None
