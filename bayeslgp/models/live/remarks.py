"""What a forecast of `live` has to say about how the city and its feed have left the fit behind."""

import numpy as np

from bayeslgp.data.readings import Known, Readings, clock, last_step
from bayeslgp.data.window import DAY_TYPES, MINUTES_PER_DAY, median_of, minute_of_day, slots_per_day
from bayeslgp.models.live.changes import some_sensors
from bayeslgp.models.live.forecast import LivePredictor
from bayeslgp.models.live.knots import at_times
from bayeslgp.models.live.outlook import Outlook
from bayeslgp.models.live.traffic import RECENT_READINGS
from bayeslgp.models.problem import Problem, Query
from bayeslgp.words import some_of

# It is time to fit again once readings have strayed this much more than in the window, on each of so many days.
STALE_RATIO = 1.4
STALE_DAYS = 2
# A smaller change of the whole city goes without saying.
NOTABLE_CHANGE = 0.03


def remarks(state: LivePredictor, problem: Problem, query: Query, outlook: Outlook) -> list[str]:
    readings = query.known
    rows = query.rows
    times = query.times
    notes = state.effects.notes_on(readings.covariates, rows, times) if state.effects and readings.covariates else []
    if readings.newcomers is not None:
        notes.append(
            f"{some_of(readings.newcomers.segments)} began after the fit. Their readings inform their own roads; fit "
            "again to learn their profiles, and for other roads to gain from them."
        )
    if (ratio := straying(state, problem, readings)) > STALE_RATIO:
        notes.append(
            f"It is time to fit again: on each of the last {STALE_DAYS} days, readings strayed from the usual speed at "
            f"least {ratio:.1f} times as far as in the fit's window."
        )

    if outlook.is_a_holiday:
        notes.append("The sensors run as they do at the weekend, so today is forecast as a holiday.")
    city = outlook.changes.city
    if abs(city - 1) > NOTABLE_CHANGE:
        days = round(outlook.changes.city_minutes / MINUTES_PER_DAY)
        notes.append(
            f"For {days} day{'s' * (days > 1)} the whole city has run at {city:.0%} of its usual speed. The "
            "forecast follows that. If it lasts, fit again."
        )
    day_type = problem.calendar.day_type(times)
    if (
        is_unseen := at_times(state.surroundings.extremes.unseen, 0 * day_type, minute_of_day(times), day_type) > 0
    ).any():
        kinds = " or ".join(DAY_TYPES[each] for each in np.unique(day_type[is_unseen]))
        notes.append(f"The fit has no {kinds} reading at some of these times of day, so their intervals are wider.")
    return notes + _on_silence(problem, readings, rows)


def straying(state: LivePredictor, problem: Problem, readings: Known) -> float:
    """The median sensor's mean absolute residual over that in the window: the least of the last days since the fit."""
    steps = STALE_DAYS * slots_per_day(readings)
    if last_step(readings) - last_step(problem.history) < steps:
        return 0.0
    some = some_sensors(len(problem.sensed))
    speed, usual = state.lately(problem, readings, steps, some)
    times = clock(readings, last_step(readings) + np.arange(1 - steps, 1))
    sensors = np.arange(len(problem.sensed))[some, None]
    curves = state.surroundings.curves.variability
    ordinary = at_times(curves, sensors, minute_of_day(times), problem.calendar.day_type(times)) + 0 * speed
    now, then = (np.nansum(each.reshape(len(each), STALE_DAYS, -1), axis=2) for each in (abs(speed - usual), ordinary))
    return float(np.nan_to_num(median_of((now / np.where(then > 0, then, np.nan)).T)).min())


def _on_silence(problem: Problem, readings: Readings, rows: np.ndarray) -> list[str]:
    """Of the whole feed, or of single sensors. A closed road has no vehicles, and so often no readings."""
    is_recent = ~np.isnan(readings.speed[:, -RECENT_READINGS:])
    if not is_recent.any():
        heard = np.flatnonzero(~np.isnan(readings.speed).all(axis=0))
        return [f"No sensor has a reading after {clock(readings, heard[-1:])[0]}."] if len(heard) else []
    silent = []
    for sensor in np.flatnonzero(~is_recent.any(axis=1) & np.isin(problem.sensed, rows)):
        heard = np.flatnonzero(~np.isnan(readings.speed[sensor]))
        is_explained = any(f"{readings.segments[sensor]} (" in note for note in readings.notes)
        if len(heard) and not is_explained and last_step(readings) - heard[-1] > np.diff(heard).max(initial=0):
            silent.append(readings.segments[sensor])
    remark = "been silent for longer than ever before. The road is forecast as open, but it may be closed."
    return [f"{some_of(silent)} {'have' if len(silent) > 1 else 'has'} {remark}"] if silent else []
