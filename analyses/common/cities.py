"""The four cities that `live` is judged on, and the options of the scripts that run on all of them."""

import argparse
from collections.abc import Callable, Iterator

import pandas as pd

from analyses.common.study import Study, load_study, parse

# Each folder's first test day, and how many follow. All development used earlier days.
TEST_DAYS = {
    "aarhus": ("2014-08-28", 3),
    "los_loop": ("2012-03-07", 1),
    "new_york": ("2018-12-06", 3),
    "taiwan": ("2024-05-17", 3),
}


def each_city(purpose: str | None, more: Callable[..., object] | None = None) -> Iterator[tuple[str, Study]]:
    """`--data` names a folder that holds the cities' folders. Without it there is one simulated city."""

    def options(add: Callable[..., object]) -> None:
        add("--only", nargs="+", choices=TEST_DAYS, default=list(TEST_DAYS), help="just these cities")
        add("--earlier", action="store_true", help="use as many days just before the test days")
        if more:
            more(add)

    given = parse(purpose, options)
    if not given.data:
        yield "simulated", load_study(given)
    for name in given.only if given.data else ():
        first, count = pd.Timestamp(TEST_DAYS[name][0]), TEST_DAYS[name][1]
        days = pd.date_range(first - pd.Timedelta(days=count * given.earlier), periods=count)
        yield name, load_study(argparse.Namespace(**vars(given) | {"data": [given.data[0] / name], "day": list(days)}))


def hourly(study: Study) -> pd.DatetimeIndex:
    """Every origin of the study's days."""
    first, *rest = (study.origins(day) for day in study.days)
    return first.append(rest)


def with_errors(forecasts: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The forecasts that have a reading, with each one's scores for a 90% interval."""
    rows = forecasts.merge(study.readings.to_frame()[["segment", "time", "speed"]])
    error = rows["mean"] - rows["speed"]
    outside = (rows["lower"] - rows["speed"]).clip(lower=0) + (rows["speed"] - rows["upper"]).clip(lower=0)
    return rows.assign(
        group=rows["segment"].isin(study.sensors).map({True: "sensed", False: "unsensed"}),
        rmse=error**2,
        mae=error.abs(),
        interval_score=rows["upper"] - rows["lower"] + 20 * outside,
        coverage=outside == 0,
    )


def summed_up(rows: pd.DataFrame, *keys: str) -> pd.DataFrame:
    table = rows.groupby(list(keys), sort=False)[["rmse", "mae", "interval_score", "coverage"]].mean()
    return table.assign(rmse=table["rmse"] ** 0.5)
