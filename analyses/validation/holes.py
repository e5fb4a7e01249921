"""`fill` on two-hour holes cut into each city's sensors, beside the profile plus linear interpolation of the residual.

The fit sees the readings with the holes in them, and both use its profile. Hidden segments are scored as well.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city

rows = {}
for city, study in each_city(__doc__):
    readings, rng, length = study.readings, np.random.default_rng(study.options.seed), pd.Timedelta(hours=2)
    start, end = study.days[0], study.days[-1] + pd.Timedelta(days=1) - readings.interval
    cut = np.zeros(readings.speed.shape, dtype=bool)
    for row in readings.segments.get_indexer(study.sensors):
        for day in study.days:
            opens = day + pd.Timedelta(minutes=rng.integers(21 * 60))
            cut[row] |= (readings.times >= opens) & (readings.times < opens + length)
    holed = replace(readings, speed=np.where(cut, np.nan, readings.speed))
    fit = lgp.fit(study.network, holed, until=end, **study.settings)
    filled = lgp.fill(fit, holed, start=start, end=end).merge(readings.to_frame())

    times, residuals = readings.times[(readings.times >= start) & (readings.times <= end)], []
    seen = pd.DataFrame(holed.speed.T, readings.times, holed.segments).loc[times, fit.sensors]
    for weekend, when in times.groupby(times.day_of_week >= 5).items():
        clock = when.strftime("%H:%M")
        usual = fit.predict_profile(list(clock.unique()), weekend=weekend).pivot(
            index="time", columns="segment", values="mean"
        )
        residuals.append(usual.loc[clock, fit.sensors].set_axis(when))
    usual = pd.concat(residuals).sort_index()
    line = (usual + (seen - usual).interpolate(limit_direction="both").fillna(0.0)).rename_axis("time")
    filled = filled.merge(
        line.melt(ignore_index=False, var_name="segment", value_name="line").reset_index(), how="left"
    )
    for name, part in {
        "holes": filled[filled["sensed"] & filled["observed"].isna()],
        "no sensor": filled[~filled["sensed"]],
    }.items():
        fill, linear = (((part[column] - part["speed"]) ** 2).mean() ** 0.5 for column in ("mean", "line"))
        coverage = part["speed"].between(part["lower"], part["upper"]).mean()
        rows[name, city] = {
            "readings": len(part),
            "rmse": fill,
            "linear": linear,
            "ratio": fill / linear,
            "coverage": coverage,
        }
study.table("holes", pd.DataFrame(rows).T.sort_index())
