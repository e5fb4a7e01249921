"""live beside LightGBM on every city: one fit at 00:00, then 6 steps from every hour. Needs the group `peers`.

Ratios are ours over the peer's. Their standard errors leave out a day at a time, so they need two days or more.
"""

import time

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common import boosted
from analyses.common.cities import each_city, hourly, summed_up, with_errors

SCORES = ["rmse", "mae", "interval_score"]


def ratios(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
    table = summed_up(rows, "model", *keys)[SCORES]
    return table.loc["live"] / table.loc["boosting"]


def with_standard_errors(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
    whole, days = ratios(rows, *keys), rows["day"].unique()
    without = [ratios(rows[rows["day"] != day], *keys).reindex(whole.index) for day in days if len(days) > 1]
    spread = np.std(without, axis=0) * np.sqrt(len(days) - 1) if without else np.nan
    return whole.join((0 * whole + spread).add_suffix("_se")).sort_index()


found, seconds = {}, {}
for city, study in each_city(__doc__):
    origins, began = hourly(study), time.perf_counter()
    peer = boosted.forecast(study.network, study.readings, study.sensors, study.days[0], origins, quick=study.quick)
    seconds[city] = {"boosting": time.perf_counter() - began}
    fit = lgp.fit(study.network, study.readings, until=study.days[0], workers=1, **study.settings)
    both = pd.concat([study.rolling(fit, origins).assign(model="live"), peer.assign(model="boosting")])
    seconds[city]["live"] = time.perf_counter() - began - seconds[city]["boosting"]
    found[city] = with_errors(both.assign(day=both["time"].dt.normalize()), study)

study.table("scores", pd.concat({city: summed_up(rows, "group", "model").sort_index() for city, rows in found.items()}))
table = pd.concat({city: with_standard_errors(rows, "group") for city, rows in found.items()})
study.table("ratios", pd.concat([table, pd.concat({"mean": table.groupby("group")[SCORES].mean()})]))
study.table("by_horizon", pd.concat({c: with_standard_errors(rows, "group", "horizon") for c, rows in found.items()}))
study.table("seconds", pd.DataFrame(seconds).T)
