"""Faults planted in real readings: how many `health` finds within a day, whom it names untouched, and the cost to live.

The cost is the RMSE on all other segments over that of a fit without the faulty sensors, with 5% of them faulty, each
in one of the ways in turn: since four days before the fit, or since just after it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city, with_errors

rng = np.random.default_rng(0)
WAYS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "199": lambda speed: 0 * speed + rng.normal(199, 2, len(speed)),
    "× 1.609": lambda speed: 1.609 * speed,
    "stuck at 0": lambda speed: 0 * speed,
    "noise of 40%": lambda speed: (speed + rng.normal(0, 0.4 * np.nanmedian(speed), len(speed))).clip(0),
    "÷ 1.609": lambda speed: speed / 1.609,
    "stuck": lambda speed: 0 * speed + np.nanmedian(speed),
    "silent": lambda speed: np.nan * speed,
    "roadworks, no fault": lambda speed: (speed - 0.3 * np.nanmedian(speed)).clip(0),
}


def planted(readings: lgp.Readings, ways: dict[str, str], since: pd.Timestamp) -> lgp.Readings:
    speed, later = readings.speed.copy(), readings.times >= since
    for segment, way in ways.items():
        row = readings.segments.get_loc(segment)
        speed[row, later] = WAYS[way](speed[row, later])
    return replace(readings, speed=speed)


found, named, costs = {}, {}, {}
for city, study in each_city(__doc__):
    readings, day = study.readings, study.days[0]
    untouched = lgp.health(study.network, readings, until=day + pd.Timedelta(hours=12)).set_index("segment")
    named[city] = untouched.query("status != 'ok'")
    lately = (readings.times >= day - pd.Timedelta(hours=12)) & (readings.times < day + pd.Timedelta(hours=12))
    working = readings.segments[~np.isnan(readings.speed[:, lately]).all(axis=1)].difference(named[city].index)
    found[city] = {"untouched, silent": (untouched["status"] == "silent").mean()}
    found[city]["untouched, other"] = len(named[city]) / len(untouched) - found[city]["untouched, silent"]
    for way in list(WAYS)[: 1 if study.quick else None]:
        hits = []
        for _ in range(1 if study.quick else 3):
            chosen = rng.choice(working, len(working) // 20, replace=False)
            since = day - pd.Timedelta(hours=rng.integers(24))
            table = lgp.health(
                study.network, planted(readings, dict.fromkeys(chosen, way), since), until=since + pd.Timedelta(days=1)
            )
            hits += list(table.set_index("segment").loc[chosen, "status"] != "ok")
        found[city][way] = np.mean(hits)

    ways = dict(
        zip(rng.permutation(working.intersection(study.sensors))[: round(0.05 * len(study.sensors))], [*WAYS][:-1] * 9)
    )
    sound, origins = [each for each in study.sensors if each not in ways], study.origins(day, "2h")

    def rmse(fit: lgp.Fit, given: lgp.Readings, study=study, origins=origins, ways=ways, **options: bool) -> float:
        forecasts = pd.concat(fit.predict(given, at=origin, **options) for origin in origins)
        return with_errors(forecasts[~forecasts["segment"].isin(ways)], study)["rmse"].mean() ** 0.5

    earlier, newer = (planted(readings, ways, day + pd.Timedelta(hours=hours)) for hours in (-96, 0.1))
    without, clean = (lgp.fit(study.network, readings, until=day, sensors=each) for each in (sound, study.sensors))
    errors = {"in the history": rmse(lgp.fit(study.network, earlier, until=day, sensors=study.sensors), earlier)}
    errors |= {"in newer readings": rmse(clean, newer), "the same, kept": rmse(clean, newer, keep_faults=True)}
    costs[city] = pd.Series(errors) / rmse(without, readings)
study.table("share_named", pd.DataFrame(found))
study.table("rmse_ratio", pd.DataFrame(costs))
if len(table := pd.concat(named)):
    study.table("named_untouched", table)
