"""Thirty sensors added to thirty, by `place` and at random: RMSE on all segments, over a day of hourly forecasts.

With --profile, as for San Jose's `segment, time, speed` at one time of day, it is that of the sensors' own speeds.
"""

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city, with_errors
from analyses.common.study import Study

# The response changes little where there is no sensor, and takes most of the time.
MODEL = lgp.LiveModel(response=None)


def compare(study: Study, readings: lgp.Readings, profile: pd.DataFrame | None = None) -> pd.DataFrame:
    network = study.network
    given = {"clusters": 1, "until": None if profile is not None else study.days[0]}

    def rmse(sensors: list[str]) -> float:
        fit = lgp.fit(network, readings, MODEL, sensors=sensors, **given)
        if profile is None:
            return with_errors(study.rolling(fit, study.origins(study.days[0], "3h")), study)["rmse"].mean() ** 0.5
        rows = fit.predict_profile(list(profile["time"].unique())).merge(profile)
        return ((rows["mean"] - rows["speed"]) ** 2).mean() ** 0.5

    rows, count = [], 8 if study.quick else 30
    for seed in range(1 if study.quick else 5):
        order = list(np.random.default_rng(seed).permutation(readings.segments))
        fit = lgp.fit(network, readings, MODEL, sensors=order[:count], **given)
        chosen = lgp.place(fit, count, candidates=order[count:], weights=pd.Series(1.0, order))["segment"]
        rows.append({"placed": rmse([*order[:count], *chosen]), "random": rmse(order[: 2 * count])})
    return pd.DataFrame(rows)


tables = {}
for city, study in each_city(__doc__, lambda add: add("--profile", nargs=2, metavar=("NETWORK", "SPEEDS"))):
    tables[city] = compare(study, study.readings)
if study.options.profile:
    roads, speeds = (
        lgp.read_network(study.options.profile[0]),
        pd.read_csv(study.options.profile[1], dtype={"segment": str}),
    )
    tables["profile"] = compare(
        Study(roads, study.readings, [], [], study.options), lgp.read_profile(speeds, roads), speeds
    )
table = pd.concat(tables, names=["city"]).assign(ratio=lambda rows: rows["placed"] / rows["random"]).groupby("city")
study.table("placement", table.mean().assign(ratio_se=table["ratio"].sem()))
