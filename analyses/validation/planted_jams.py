"""`alerts` with every segment sensed: incidents a day, and the share of planted jams that it finds within 10 minutes.

A jam is speed × 0.4 for 45 minutes on three neighbours, at any hour at which they have three readings in its first ten
minutes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import bayeslgp as lgp
from analyses.common.cities import each_city

rows = {}
for city, study in each_city(__doc__):
    readings, times, rng = study.readings, study.readings.times, np.random.default_rng(study.options.seed)
    fit = lgp.fit(study.network, readings, until=study.days[0])
    end = study.days[-1] + pd.Timedelta(days=1) - readings.interval
    incidents = lgp.alerts(fit, readings, end=end).groupby("incident")["start"].agg(["min", "size"])
    ends = study.network.table.loc[fit.sensors]
    tree = KDTree((ends[["from_x", "from_y"]].to_numpy() + ends[["to_x", "to_y"]].to_numpy()) / 2)
    hits = []
    for _ in range(1 if study.quick else 3):
        speed, jams = readings.speed.copy(), []
        for start in pd.date_range(study.days[0], end, freq="50min")[1:-1]:
            soon, during = ((times >= start) & (times < start + pd.Timedelta(minutes=m)) for m in (11, 45))
            for centre in rng.permutation(tree.data)[:20]:
                three = fit.sensors[tree.query(centre, 3)[1]]
                if (~np.isnan(speed[np.ix_(row := readings.segments.get_indexer(three), soon)])).sum() >= 3:
                    speed[np.ix_(row, during)] *= 0.4
                    jams.append((three, start))
                    break
        found = lgp.alerts(fit, replace(readings, speed=speed), end=end)
        hits += [
            (
                found["segment"].isin(three)
                & (found["start"] <= start + pd.Timedelta(minutes=10))
                & (found["end"] >= start)
            ).any()
            for three, start in jams
        ]
    daily = incidents["min"].dt.normalize().value_counts()
    rows[city] = {
        "incidents_a_day": daily.sum() / len(study.days),
        "most_in_a_day": daily.max(),
        "largest": incidents["size"].max(),
    }
    rows[city] |= {"jams": len(hits), "found": np.mean(hits)}
study.table("jams", pd.DataFrame(rows).T)
