"""Each sensor's statistic in a period that is still to come, by the model of days."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslgp.arguments import TimeLike
from bayeslgp.data.readings import Readings, end_step, last_step, step_at
from bayeslgp.data.window import Calendar
from bayeslgp.errors import InputError
from bayeslgp.inference.settings import Settings
from bayeslgp.presets import days as preset
from bayeslgp.questions.estimating.days import LEAST_PERIODS, Course, Days, error_loadings
from bayeslgp.questions.estimating.errors import Noisy
from bayeslgp.questions.estimating.panel import panel_of
from bayeslgp.questions.estimating.periods import Period
from bayeslgp.questions.estimating.shared_days import SharedDays
from bayeslgp.questions.estimating.statistics import Statistic

EARLIER_ORIGINS = 6
FURTHEST = pd.Timedelta(days=367)


def carried_ahead(
    past: Noisy,
    rows: np.ndarray,
    readings: Readings,
    statistic: Statistic,
    steps: Period,
    first: int,
    calendar: Calendar,
) -> Noisy:
    """The estimates of the `past`, each moved as its daily values are expected to move, with that forecast's errors.

    The `readings` are blank after the last one, and run to the period's end. It begins with their step `first`.
    `rows` (sensors,) are the network's for each of their rows.
    """
    panel = panel_of(readings, statistic, steps, "day", calendar, np.full(len(rows), first))
    periods = len(panel.first)
    origin = int(np.searchsorted(panel.last, first))
    if origin == periods:
        raise InputError("None of those days and hours lies in the period. Choose others, or a longer period.")
    values = np.where(np.arange(periods) < origin, panel.value, np.nan)
    days = Days(panel, values, False, preset.road, Settings())
    factors = days.factors(SharedDays.none(periods), days.trained.mode.theta)
    heard = np.flatnonzero(np.isfinite(values).any(axis=0))[-1] + 1
    reach = min(periods - heard, heard // 2)
    tails = days.tails(
        (each, each + reach) for each in np.unique(np.linspace(heard // 3, heard - reach, EARLIER_ORIGINS, dtype=int))
    )

    sensors = np.argsort(rows)[np.searchsorted(np.sort(rows), past.rows)]
    has_a_past = np.isfinite(values[sensors]).sum(axis=1) >= LEAST_PERIODS
    if not has_a_past.any():
        raise InputError(f"A period to come needs a sensor with {LEAST_PERIODS} days of readings. Give more.")
    courses = []
    change, sd = np.zeros((2, has_a_past.sum()))
    for number, sensor in enumerate(sensors[has_a_past]):
        # The days to come are given the past's mean, so that their error is the change that is not expected.
        own = values[sensor].copy()
        own[origin:] = np.average(own[own == own], weights=1 / panel.weight[sensor, own == own])
        courses.append(Course(own, np.nan_to_num(panel.weight[sensor], nan=1.0), factors, origin, days.typical_step))
        forecast = courses[-1].forecast(origin, periods)
        assert forecast
        change[number] = -forecast.share @ forecast.error
        sd[number] = tails.scale * forecast.sd
    loadings = error_loadings(courses, [origin] * len(courses), periods)
    return replace(
        past,
        rows=past.rows[has_a_past],
        value=past.value[has_a_past] + change,
        sources=np.array([f"{steps.in_words} {number}" for number in range(loadings.shape[1])]),
        loadings=sd[:, None] * loadings,
        own_variance=sd**2 * (1 - (loadings**2).sum(axis=1)),
        freedom=np.full(len(sd), tails.freedom),
        of_a_day=np.maximum(past.of_a_day[has_a_past], sd**2),
    )


def period_to_come(
    readings: Readings, start: TimeLike | None, end: TimeLike | None, by: str | None
) -> tuple[pd.Timestamp, pd.Timestamp] | None:
    """Its first and last moments, if it begins after the last reading."""
    if start is None or (first := step_at(readings, start, later=True)) <= last_step(readings):
        return None
    if end is None or (last := end_step(readings, end)) < first:
        raise InputError(f"The readings end at {readings.times[-1]}. To predict a later period, give its end too.")
    if (last - last_step(readings)) * readings.interval > FURTHEST:
        raise InputError(f"The period ends over a year after the last reading, {readings.times[-1]}. End it sooner.")
    if by in ("week", "month"):
        raise InputError(f"A period to come is not split by {by}. Estimate one {by} at a time.")
    return readings.start + first * readings.interval, readings.start + last * readings.interval
