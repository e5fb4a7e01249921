"""Bias and coverage when a real city or its feed departs from the fit, for release 2.0's model and for today's.

Each model is fitted two days before the first test day, and forecasts two hours from every fourth hour of the test
days. `noted` is the share of forecasts whose notes speak of the change, and on untouched readings that is false alarms.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city, hourly
from analyses.common.study import Study

STEPS = 24


@dataclass(frozen=True, kw_only=True)
class Planted:
    """What a model is `given`, the `truth` on the `roads` that are scored, and words of the note that is due."""

    fit: lgp.Fit
    given: lgp.Readings
    truth: lgp.Readings
    roads: pd.Index
    note: str


def edited(readings: lgp.Readings, roads: pd.Index, times: np.ndarray, factor: float) -> lgp.Readings:
    """With speeds times a `factor` there. NaN makes gaps, and 0 stops the vehicles too."""
    where = np.outer(readings.segments.isin(roads), times)
    count = readings.count if factor or readings.count is None else np.where(where, np.float32(0), readings.count)
    return replace(readings, speed=np.where(where, np.float32(factor) * readings.speed, readings.speed), count=count)


def planted(study: Study, model: str) -> Iterator[tuple[str, pd.Timestamp, Planted]]:
    readings, times, sensors = study.readings, study.readings.times, pd.Index(study.sensors)
    everywhere = readings.segments
    others = everywhere.difference(sensors)
    until = study.days[0] - pd.Timedelta(days=2)
    always = times == times

    def fitted(seen: lgp.Readings, **more: object) -> lgp.Fit:
        return lgp.fit(study.network, seen, model, until=until, **study.settings | more)

    # No sensor is listed, so that one which starts later is not taken for hidden.
    fit = fitted(edited(readings, others, always, np.nan), sensors=None)
    one_sensor = fitted(readings, sensors=fit.sensors[:1])
    no_mornings = fitted(edited(readings, everywhere, times.hour < 12, np.nan))
    sensed = edited(readings, others, always, np.nan)
    slower = edited(sensed, everywhere, times > until, 0.75)
    newcomers = edited(edited(readings, others, times <= until, np.nan), others[10:], always, np.nan)
    for origin in hourly(study)[:: 2 if study.quick else 4]:
        ordinary = Planted(fit=fit, given=sensed, truth=readings, roads=sensors, note="fit again")
        yield "none", origin, ordinary
        yield "the city is 25% slower", origin, replace(ordinary, given=slower, truth=slower)
        stopped = edited(sensed, everywhere, times > origin - pd.Timedelta(hours=5), np.nan)
        yield "the feed stopped 5 hours ago", origin, replace(ordinary, given=stopped, note="No sensor")
        yield "ten new sensors", origin, replace(ordinary, given=newcomers, roads=others[:10], note="began after")
        closed = edited(sensed, sensors[:3], times > origin - pd.Timedelta(hours=3), 0.0)
        yield (
            "three closed roads",
            origin,
            replace(ordinary, given=closed, truth=closed, roads=sensors[:3], note="closed"),
        )
        yield "one sensor", origin, replace(ordinary, fit=one_sensor, roads=others, note="So few")
        if origin.hour < 10:
            yield "mornings never seen", origin, replace(ordinary, fit=no_mornings, note="wider")


def scored(case: Planted, origin: pd.Timestamp) -> pd.DataFrame:
    forecast = case.fit.predict(case.given, at=origin, steps=STEPS, segments=case.roads)
    speed = case.truth.speed[
        case.truth.segments.get_indexer(forecast["segment"]), case.truth.times.get_indexer(forecast["time"])
    ]
    rows = pd.DataFrame(
        {
            "bias": forecast["mean"] - speed,
            "coverage": (forecast["lower"] <= speed) & (speed <= forecast["upper"]),
            "noted": any(case.note in note for note in (*case.fit.notes, *forecast.attrs.get("notes", ()))),
        }
    )
    return rows[forecast["time"].isin(case.truth.times)].dropna()


tables = {}
for city, study in each_city(__doc__):
    study = replace(study, sensors=list(study.readings.segments.intersection(study.sensors)))
    rows = pd.concat(scored(case, origin).assign(change=name) for name, origin, case in planted(study, "live"))
    tables[city] = rows.groupby("change", sort=False).mean()
study.table("changes", pd.concat(tables, names=["city"]))
