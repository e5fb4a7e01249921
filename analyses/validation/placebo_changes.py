"""`impact` where nothing changed, and where 10% was taken off the speeds: how often its 90% intervals hold the truth.

Each trial takes five sensors, neighbours or scattered, from one of three dates to the end of the test days.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import bayeslgp as lgp
from analyses.common.cities import each_city

rows = []
for city, study in each_city(__doc__):
    readings, rng = study.readings, np.random.default_rng(study.options.seed)
    end = study.days[-1] + pd.Timedelta(days=1) - readings.interval
    for start in pd.date_range(end=study.days[0], periods=1 if study.quick else 3):
        fit = lgp.fit(
            study.network,
            readings,
            lgp.LiveModel(response=None),
            until=start - readings.interval,
            clusters=1,
            **study.settings,
        )
        places, after = (
            study.network.table.loc[fit.sensors, ["from_x", "from_y"]],
            (readings.times >= start) & (readings.times <= end),
        )
        for trial in range(2 if study.quick else 20):
            near = KDTree(places).query(places.iloc[rng.integers(len(places))], 5)[1]
            chosen = fit.sensors[near if trial % 2 else rng.choice(len(places), 5, replace=False)]
            kind, share = ("planted", 0.1) if trial // 2 % 2 else ("placebo", 0.0)
            taken = share * readings.speed * np.outer(readings.segments.isin(chosen), after)
            try:
                found = lgp.impact(fit, replace(readings, speed=readings.speed - taken), chosen, start=start, end=end)
            except lgp.InputError:
                continue
            change = -pd.DataFrame(taken[:, after], readings.segments).loc[found["segment"][:-1]]
            truth = [*change.mean(axis=1), change.stack().mean()]
            found = found.assign(
                city=city, kind=kind, pooled=found["segment"] == "all", width=found["upper"] - found["lower"]
            )
            rows.append(
                found.assign(
                    holds=(found["lower"] <= truth) & (truth <= found["upper"]), error=(found["effect"] - truth).abs()
                )
            )
table = pd.concat(rows)
groups = pd.concat([table, table.assign(city="all")]).groupby(["pooled", "city", "kind"])
study.table("coverage", groups[["holds", "width", "error"]].mean().assign(intervals=groups.size()))
