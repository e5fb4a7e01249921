"""Slowdowns that are unusual for their road and time."""

import numpy as np
import pandas as pd

from bayeslgp.arguments import TimeLike
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.faults.fault import notes_on, without
from bayeslgp.data.readings import (
    Known,
    Readings,
    ReadingsLike,
    between,
    clock,
    end_step,
    last_moment,
    last_step,
    on_segments,
    step_at,
)
from bayeslgp.data.window import NO_WEEKDAY, interval_minutes, minute_of_day, slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.fitting.result import Fit, live_of
from bayeslgp.models.live.changes import day_medians, lasting_shift
from bayeslgp.models.live.fitted import FittedLive
from bayeslgp.models.live.forecast import LivePredictor
from bayeslgp.models.live.knots import KNOT_MINUTES, KNOTS_PER_DAY
from bayeslgp.models.live.traffic import Cases, Past, Traffic
from bayeslgp.models.mixture import Mixture
from bayeslgp.models.problem import Problem
from bayeslgp.parallel import one_thread
from bayeslgp.questions.incidents import Slowdowns, Surprise, neighbours

PER_DAY = 30
# However quiet the city, an alert takes about two readings that each have a chance of 1 in 200.
LEAST_SCORE = 8.0
MOST_CALIBRATION_VALUES = 2_000_000


def alerts(
    fit: Fit,
    readings: ReadingsLike | None = None,
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    per_day: float = PER_DAY,
    covariates: CovariatesLike | None = None,
    keep_faults: bool = False,
) -> pd.DataFrame:
    """A row per slowdown on a sensed road: `segment, start, end, speed, expected, probability, incident`.

    A row's `start` is when its alert would have been raised, by the readings up to then. `speed` and `expected` are
    means until its `end`. `probability` is the chance that this road is so slow at this time on an ordinary day: the
    median of that over the slowdown's readings.

    Args:
        fit: A fit of `live` or of a `LiveModel`.
        readings: The readings to search. By default the fit's own.
        start: The first time. By default just after the fit's origin, or with no newer readings a day before the end.
        end: The last time, by default that of the last reading. A date includes that day.
        per_day: The sensitivity: the most incidents that a typical day of the fit's window would have raised.
        covariates: Newer values of the fit's covariates. They replace its own from their first row on.
        keep_faults: Whether to keep the readings that `health` finds faulty.

    Examples:
        >>> slowdowns = lgp.alerts(fit, readings, start="2024-03-12 09:00", end="2024-03-12 18:00")
    """
    fitted = live_of(fit, "raise alerts")
    feed = fit.feed
    if not 0 < per_day < np.inf:
        raise InputError(
            f"per_day is {per_day}. Give the number of incidents that you would read in a day, such as 30."
        )
    history = fitted.problem.history
    given = feed.read(readings)
    final = step_at(history, last_moment(given))
    last = final if end is None else min(end_step(history, end), final)
    first = last_step(history) + 1 if last > last_step(history) else last + 1 - slots_per_day(history)
    first = first if start is None else step_at(history, start)
    if first > last or last < step_at(history, given.start):
        raise InputError(f"No reading lies in that period. Choose one from {given.times[0]} to {given.times[-1]}.")

    shift = step_at(given, history.start)
    raw = feed.unscreened(given, max(last, last_step(history)))
    faults = [] if keep_faults else [each for each in feed.faults_in(raw) if each.status != "closed"]
    doubtful = [each for each in faults if each.may_be_closed and each.last >= first and each.first <= last]
    # A fall to another unit is known only in hindsight, and is soon taken as a lasting shift in any case.
    raw = without(raw, [each for each in faults if each.status != "shifted"], as_known=True)
    lead = first - 2 * slots_per_day(history)
    shown = between(raw, lead, last)
    if lead < 0:
        earlier = on_segments(between(given, lead + shift, min(last, -1) + shift), history.segments)
        shown.speed[:, : earlier.speed.shape[1]] = earlier.speed
    table = slowdowns_in(fitted, feed.with_covariates(shown, covariates), first - lead, per_day)
    table.attrs["notes"] = [*raw.notes, *notes_on(raw, doubtful)]
    return table


def slowdowns_in(fitted: FittedLive, readings: Known, first: int, per_day: float = PER_DAY) -> pd.DataFrame:
    """Those that go on at or after the step `first` of `readings` from the fit's sensors."""
    problem = fitted.problem
    state = fitted.state
    interval = interval_minutes(readings)
    with one_thread():
        ordinary = OrdinaryDay(problem, state)
        linked = neighbours(problem, state)
    history = problem.history
    day = slots_per_day(problem.history)
    steps = max(MOST_CALIBRATION_VALUES // len(history.speed), 2 * day)
    window = between(history, max(0, last_step(history) + 1 - steps), last_step(history))
    threshold = _threshold(Slowdowns(ordinary.surprise(window), linked, interval), window, per_day)

    surprise = ordinary.surprise(readings)
    rows = Slowdowns(surprise, linked, interval).above(threshold)
    rows = rows[rows["last"] >= first]
    during = [(row.sensor, slice(row.first, row.last + 1)) for row in rows.itertuples()]
    table = pd.DataFrame(
        {
            "segment": readings.segments[rows["sensor"].to_numpy(dtype=int)],
            "start": clock(readings, rows["first"].to_numpy(dtype=int)),
            "end": clock(readings, rows["last"].to_numpy(dtype=int)),
            "speed": np.array([np.nanmean(surprise.speed[at]) for at in during], dtype=float),
            "expected": np.array([surprise.expected[at].mean() for at in during], dtype=float),
            "probability": np.array([np.nanmedian(surprise.probability[at]) for at in during], dtype=float),
            "incident": pd.factorize(rows["incident"])[0] + 1,
        }
    )
    table = table.sort_values(["incident", "start"], kind="stable", ignore_index=True)
    period = clock(readings, np.array([max(first, 0), last_step(readings)])).astype(str)
    table.attrs = {"unit": readings.unit, "from": period[0], "to": period[1]}
    return table


def _threshold(slowdowns: Slowdowns, window: Readings, per_day: float) -> float:
    """The lowest at which about two days in three of the window have at most `per_day` incidents."""
    day = slots_per_day(window)
    days = np.unique((last_step(window) - np.flatnonzero(~np.isnan(window.speed).all(axis=0))) // day)

    def typical(threshold: float) -> float:
        began = slowdowns.above(threshold).groupby("incident")["first"].min().to_numpy(dtype=int)
        return float(np.quantile(np.bincount((last_step(window) - began) // day, minlength=days[-1] + 1)[days], 0.65))

    low = LEAST_SCORE
    high = max(slowdowns.score.max(initial=0) + 1, LEAST_SCORE)
    if typical(low) <= per_day:
        return low
    for _ in range(8):
        middle = (low + high) / 2
        low, high = (low, middle) if typical(middle) <= per_day else (middle, high)
    return high


# Every second knot, so each half-hour; and further ahead than anything is remembered.
HALF_HOURS = KNOTS_PER_DAY // 2
FAR_AHEAD = 2000
SENSORS_PER_PASS = 300


class OrdinaryDay:
    """The sensors' errors about their usual speed, as mixtures for each half-hour of each type of day."""

    def __init__(self, problem: Problem, state: LivePredictor) -> None:
        self.problem = problem
        self.state = state
        sensors = len(problem.sensed)
        minute = np.tile(KNOT_MINUTES[1::2], 2)
        weekend = np.repeat([0, 1], HALF_HOURS)
        nothing = np.full((sensors, 1), np.nan)
        past = Past(
            speed=nothing,
            usual=np.zeros_like(nothing),
            weight=np.ones_like(nothing),
            day_median=np.zeros_like(nothing),
            spread=state.surroundings.spread,
            timing=state.timing(problem.history),
        )

        def errors_of(rows: np.ndarray) -> np.ndarray:
            def traffic_at(horizons: np.ndarray) -> Traffic:
                which = (horizons - FAR_AHEAD).clip(0)[:, None]
                none = 0 * rows
                cases = Cases(
                    sensed=True,
                    segment=rows,
                    usual=state.usual,
                    usual_row=rows,
                    origin=none,
                    copy=none,
                    fold=none,
                    horizons=horizons,
                    minute=minute[which],
                    weekend=weekend[which],
                    weekday=np.full(which.shape, NO_WEEKDAY),
                )
                return Traffic(cases, state.surroundings, past)

            mixture = state.forecast(traffic_at, FAR_AHEAD + np.arange(len(minute)))
            usual = state.usual.speed[rows, 1::2].T[..., None]
            return np.array([mixture.weights, mixture.means - usual, mixture.sds], dtype=np.float32).swapaxes(1, 2)

        parts = np.array_split(problem.sensed, sensors // SENSORS_PER_PASS + 1)
        self.errors = np.concatenate([errors_of(rows) for rows in parts], axis=1)

    def surprise(self, readings: Known) -> Surprise:
        """Of the fit's sensors. Covariates and lasting shifts move what is expected, but no later reading does."""
        problem = self.problem
        state = self.state
        times = readings.times
        timing = state.timing(readings)
        expected = state.usual_at(problem, problem.sensed, times) + state.offset(readings, problem.sensed, times)
        # Hours end on the clock's, wherever the readings do.
        spare = -int(minute_of_day(times)[-1] % 60 // timing.interval + 1) % timing.hour
        residual = np.pad(readings.speed - expected, ((0, 0), (0, spare)), constant_values=np.nan)
        ordinary = state.surroundings.ordinary_shift[:, None]
        medians = day_medians(residual, timing)[:, : len(times)]
        expected = (expected + lasting_shift(medians, ordinary)).clip(0.1)
        slot = (minute_of_day(times) // 30).astype(int) + HALF_HOURS * problem.calendar.day_type(times)
        probability = np.full(expected.shape, np.nan, dtype=np.float32)
        for sensor, error in enumerate(readings.speed - expected):
            probability[sensor] = Mixture(*self.errors[:, sensor, slot]).cdf(error)
        return Surprise(speed=readings.speed, expected=expected, probability=probability)
