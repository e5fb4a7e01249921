"""How far the seed moves lgp+, and its errors, with one clustering and with eight."""

import itertools

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city, summed_up, with_errors

rows = {}
for city, study in each_city(__doc__):
    origins = study.days[0] + pd.to_timedelta([8] if study.quick else [8, 13, 18], "h")
    seeds = range(2 if study.quick else 3)
    for count in (1, 2) if study.quick else (1, 8):
        forecasts = []
        for seed in seeds:
            given = (
                {"max_points": 600, "assignment": "draw"}
                | study.settings
                | {"seed": seed, "clusterings": count}
                | ({"clusters": 2} if study.quick else {})
            )
            fits = (lgp.fit(study.network, study.readings, "lgp+", until=origin, **given) for origin in origins)
            forecasts.append(pd.concat(fit.predict() for fit in fits))
        apart = [np.abs(a["mean"].to_numpy() - b["mean"].to_numpy()) for a, b in itertools.combinations(forecasts, 2)]
        scores = summed_up(with_errors(pd.concat(forecasts), study).assign(all=""), "all").iloc[0]
        rows[city, count] = {"moved_by_the_seed": np.mean(apart), **scores}

table = pd.DataFrame(rows).T.rename_axis(["city", "clusterings"])
study.table("clusterings", table)
study.table("over_one", (table / table.groupby("city").transform("first")).groupby("city").last())
