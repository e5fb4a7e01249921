"""Sensed roads, a whole day from a fit at 00:00: RMSE beside the plain mean, and without the days of the week.

The plain mean is each sensor's over the last three weeks, by half hour and type of day.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city
from bayeslgp.live.tuning import Tuning
from bayeslgp.presets.catalog import find_model

MODELS = {"live": "live", "no weekdays": replace(find_model("live"), tuning=Tuning(by_weekday=False))}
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
        for name, model in MODELS.items():
            fit = lgp.fit(study.network, study.readings, model, until=day, **study.settings)
            forecast = fit.predict(steps=steps, segments=study.sensors).rename(columns={"mean": name})
            rows = rows.merge(forecast[["segment", "time", name]].astype({"segment": str}))
        days.append(rows)
    rows = pd.concat(days)
    rmse = np.sqrt((rows[[*MODELS, "plain mean"]].sub(rows["speed"], axis=0) ** 2).mean())
    found[city] = pd.concat([rmse, (rmse["live"] / rmse.drop("live")).add_prefix("over ")])
study.table("day_ahead", pd.DataFrame(found).T)
