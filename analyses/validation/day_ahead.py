"""Sensed roads, a whole day from a fit at 00:00: RMSE beside the plain mean.

The plain mean is each sensor's over the last three weeks, by half hour and type of day.
"""

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city

KEYS = ["segment", "weekend", "half_hour"]

found = {}
for city, study in each_city(__doc__):
    table = study.readings.to_frame().astype({"segment": str}).query("segment in @study.sensors")
    table["weekend"] = table["time"].dt.day_of_week >= 5
    table["half_hour"] = 2 * table["time"].dt.hour + table["time"].dt.minute // 30
    steps = pd.Timedelta(days=1) // study.readings.interval - 1
    days = []
    for day in study.days:
        before = table[table["time"].between(day - pd.Timedelta(days=21), day)]
        rows = table.merge(before.groupby(KEYS)["speed"].mean().rename("plain mean").reset_index())
        fit = lgp.fit(study.network, study.readings, until=day, **study.settings)
        forecast = fit.predict(steps=steps, segments=study.sensors).rename(columns={"mean": "live"})
        days.append(rows.merge(forecast[["segment", "time", "live"]].astype({"segment": str})))
    rows = pd.concat(days)
    rmse = np.sqrt((rows[["live", "plain mean"]].sub(rows["speed"], axis=0) ** 2).mean())
    found[city] = pd.concat([rmse, (rmse["live"] / rmse.drop("live")).add_prefix("over ")])
study.table("day_ahead", pd.DataFrame(found).T)
