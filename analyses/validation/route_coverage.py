"""How often 90% intervals of travel time hold, on random paths whose segments all have readings."""

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.study import start

study = start(__doc__)
table, readings = study.network.table, study.readings
rng = np.random.default_rng(study.options.seed)
speeds = pd.DataFrame(readings.speed, readings.segments, readings.times).reindex(table.index)
per_minute = (1609.344 if readings.unit == "mph" else 1000) / 60
onward = table.groupby("from_node").groups


def drive(origin: pd.Timestamp, count: int) -> tuple[list[str], float]:
    """Walk up to `count` segments, entering each when the last is done and taking the reading of that moment."""
    path: list[str] = []
    minutes, choices, visited = 0.0, table.index, set()
    while len(path) < count:
        moment = origin + max(1, round(pd.Timedelta(minutes=minutes) / readings.interval)) * readings.interval
        if moment not in speeds or not (open_roads := speeds.loc[choices, moment].loc[lambda v: v > 0]).size:
            break
        path.append(segment := rng.choice(open_roads.index))
        minutes += table.at[segment, "length_m"] / (open_roads[segment] * per_minute)
        visited.add(table.at[segment, "from_node"])
        choices = [
            each for each in onward.get(table.at[segment, "to_node"], []) if table.at[each, "to_node"] not in visited
        ]
    return path, minutes


trips = []
for day in study.days:
    fit = lgp.fit(study.network, readings, until=day, **study.settings)
    for origin in study.origins(day):
        for count in [3, 6, 12] * (1 if study.quick else 6):
            path, minutes = drive(origin, count)
            if len(path) >= 2:
                trip = lgp.route(fit, path, readings=readings, at=origin, draws=500, seed=len(trips))
                low, high = trip.interval(0.9)
                trips.append((len(path), low <= minutes <= high, minutes > high, abs(trip.median / minutes - 1)))
trips = pd.DataFrame(trips, columns=["segments", "coverage", "later_than_upper", "relative_error_of_median"])
lengths = pd.cut(trips["segments"], [1, 3, 6, 12]).astype(str)
groups = pd.concat([trips.assign(paths=lengths), trips.assign(paths="all")]).groupby("paths")
study.table("route_coverage", groups.mean().assign(trips=groups.size()))
