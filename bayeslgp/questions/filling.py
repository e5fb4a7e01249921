"""Every segment's speed at every past step, from the readings before and after."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from bayeslgp.arguments import SegmentsLike, TimeLike, require_share
from bayeslgp.data.covariates import CovariatesLike
from bayeslgp.data.faults.fault import Fault, notes_on, without
from bayeslgp.data.faults.search import search
from bayeslgp.data.network import Network, positions
from bayeslgp.data.readings import (
    Known,
    Readings,
    ReadingsLike,
    between,
    end_step,
    last_step,
    moment_known,
    offsets_if_repeated,
    on_segments,
    step_at,
)
from bayeslgp.data.window import Calendar, slots_per_day
from bayeslgp.errors import InputError
from bayeslgp.fitting.result import Fit, live_of
from bayeslgp.gp.solvers.vecchia import ConditioningSet
from bayeslgp.models.live import tuning
from bayeslgp.models.live.changes import day_medians
from bayeslgp.models.live.forecast import LivePredictor
from bayeslgp.models.live.traffic import Cases, Past, Traffic
from bayeslgp.models.mixture import Censored, summarised
from bayeslgp.models.problem import Problem
from bayeslgp.parallel import one_thread
from bayeslgp.questions.bridging import Bridging, Period
from bayeslgp.readers.sensors import named_segments

ROWS_PER_PIECE = 30_000
# A negative lag is a later reading.
AT_A_READING = ConditioningSet.of(own_lags=[-2, -1, 0, 1, 2])


def fill(
    fit: Fit,
    readings: ReadingsLike | None = None,
    *,
    start: TimeLike,
    end: TimeLike,
    segments: SegmentsLike | None = None,
    level: float = 0.9,
    covariates: CovariatesLike | None = None,
    keep_faults: bool = False,
) -> pd.DataFrame:
    """`segment, time, mean, sd, lower, upper, sensed, observed` at each step of a past period, in order of time.

    The numbers describe a reading at that step, given those of the fit's sensors before and after. Where there is
    one, it is `observed`, and they describe another like it. A faulty one is shown but not used.

    Args:
        fit: A fit of `live` or of a `LiveModel`. It supplies the usual speeds, so fit until `end` or a little later.
        readings: The readings in and around the period. By default the fit's own.
        start: The first time.
        end: The last time. A date includes that day.
        segments: The segments that are wanted: ids, or a file of them. By default all.
        level: The probability of the central intervals.
        covariates: Newer values of the fit's covariates. They replace its own from their first row on.
        keep_faults: Whether to keep the readings that `health` finds faulty.

    Examples:
        >>> len(lgp.fill(fit, start="2024-03-11 08:00", end="2024-03-11 08:10"))
        144
    """
    pieces = list(filled_pieces(fit, readings, start, end, segments, level, covariates, keep_faults))
    table = pd.concat(pieces, ignore_index=True)
    table.attrs = pieces[0].attrs
    return table


def filled_pieces(
    fit: Fit,
    readings: ReadingsLike | None,
    start: TimeLike,
    end: TimeLike,
    segments: SegmentsLike | None,
    level: float,
    covariates: CovariatesLike | None = None,
    keep_faults: bool = False,
    progress: bool = False,
) -> Iterator[pd.DataFrame]:
    """The same in pieces, so that a long period need never be in memory at once."""
    require_share("level", level)
    problem = fit.problem
    state = live_of(fit, "fill in the past").state
    network = fit.network
    given = fit.feed.read(readings)
    first, last = period_of(given, start, end)
    rows = np.arange(len(network)) if segments is None else positions(network, named_segments(network, segments))
    day = slots_per_day(given)
    offsets = offsets_if_repeated(given, np.arange(first, last + 1))
    # A week before the period shows what was ordinary for each sensor.
    lead = first - 8 * day
    as_read = fit.feed.unscreened(given, last_step(given)) if readings is None else given
    span = on_segments(between(as_read if keep_faults else given, lead, last + day), problem.history.segments)
    faults: Sequence[Fault] = ()
    if (earlier := fit.feed.search) and readings is None:
        faults = [replace(each, first=each.first - lead, last=each.last - lead) for each in earlier.faults]
    elif earlier and not keep_faults:
        faults = search(network, span).faults
        span = without(span, faults)
    in_the_period = [each for each in faults if each.last >= first - lead and each.first <= last - lead]
    stopped = [] if keep_faults else [each for each in in_the_period if each.status == "closed" or each.may_be_closed]
    span = fit.feed.with_covariates(replace(span, notes=()), covariates)
    notes = [*(() if readings is None else given.notes), *span.notes, *notes_on(span, stopped)]
    with one_thread():
        bridging = Bridging(problem, state)
    for opening in tqdm(range(first, last + 1, day), "days", disable=not progress, delay=2):
        closing = min(opening + day - 1, last)
        around = between(span, opening - lead - 2 * day, closing - lead + day)
        block = _Block(problem, state, around, bridging)
        observed = between(as_read, opening, closing + 1)
        held = observed.segments.get_indexer(network.segments[rows])
        for steps in np.array_split(
            np.arange(closing + 1 - opening), min(len(rows) * day // ROWS_PER_PIECE + 1, closing + 1 - opening)
        ):
            with one_thread():
                mixture = block.distribution(rows, steps + 2 * day)
            columns = {
                "segment": np.tile(network.segments[rows], len(steps)),
                "time": observed.times[steps].repeat(len(rows)),
            }
            piece = pd.DataFrame(columns | summarised(mixture, level))
            for fault in (each for each in stopped if each.status == "closed"):
                is_then = (fault.first <= opening - lead + steps) & (opening - lead + steps <= fault.last)
                is_closed = np.outer(is_then, network.segments[rows] == fault.segment).ravel()
                piece.loc[is_closed, ["mean", "sd", "lower", "upper"]] = 0.0
            piece["sensed"] = np.tile(problem.sensor_of[rows] >= 0, len(steps))
            piece["observed"] = np.where(held >= 0, observed.speed[held, steps[:, None]], np.nan).ravel()
            if offsets is not None:
                piece["utc_offset"] = offsets[opening - first + steps].repeat(len(rows))
            piece.attrs = {"level": level, "unit": given.unit, "notes": notes}
            yield piece


def period_of(readings: Readings, start: TimeLike, end: TimeLike) -> tuple[int, int]:
    """The first and last step within a period that the readings reach."""
    first = step_at(readings, start, later=True)
    last = end_step(readings, end)
    if first > last:
        raise InputError(f"No step lies from {start} to {end}. Give the earlier time first.")
    day = slots_per_day(readings)
    if first < -day or last > last_step(readings) + day or last < 0 or first > last_step(readings):
        raise InputError(
            f"The period from {start} to {end} lies outside the readings. Choose one from {readings.times[0]} to "
            f"{readings.times[-1]}."
        )
    return first, last


def _with_no_sensor(neighbours: int) -> ConditioningSet:
    """Every neighbour at the step itself, and the three likest two steps before and after it."""
    every = np.arange(1, neighbours + 1)
    likest = every[:3]
    lag = np.repeat([0, 2, -2], [neighbours, len(likest), len(likest)])
    return ConditioningSet(member=np.concatenate([every, likest, likest]), lag=lag)


class _Block:
    """A day of readings with margins on either side."""

    def __init__(self, problem: Problem, state: LivePredictor, readings: Known, bridging: Bridging) -> None:
        self.problem = problem
        self.state = state
        self.readings = readings
        self.bridging = bridging
        period = self.period = Period(problem, state, readings)
        timing = state.timing(readings)
        self.past = Past(
            speed=period.speed,
            usual=period.usual,
            weight=period.weight,
            day_median=day_medians(period.speed - period.usual, timing),
            spread=state.surroundings.spread,
            timing=timing,
        )
        self.times = readings.times

    def distribution(self, rows: np.ndarray, steps: np.ndarray) -> Censored:
        """(steps × rows, components)."""
        row = np.tile(rows, len(steps))
        step = steps.repeat(len(rows))
        sensor = self.problem.sensor_of[row]
        found = np.zeros((3, len(row), 3))
        gap = (sensor >= 0) & np.isnan(self.period.speed[sensor, step])
        no_sensor = _with_no_sensor(tuning.NEIGHBOURS)
        for chosen, given in ((gap, None), ((sensor >= 0) & ~gap, AT_A_READING), (sensor < 0, no_sensor)):
            if chosen.any():
                mixture = (
                    self._kriged(row[chosen], step[chosen], given)
                    if given
                    else self.bridging.distribution(self.period, sensor[chosen], step[chosen])
                )
                found[:, chosen] = np.reshape([mixture.weights, mixture.means, mixture.sds], (3, -1, 3))
        found[1] += self.state.offset(self.readings, rows, self.times[steps]).T.reshape(-1, 1)
        return Censored(*found)

    def _kriged(self, row: np.ndarray, step: np.ndarray, given: ConditioningSet) -> Censored:
        def traffic_at(horizons: np.ndarray) -> Traffic:
            # Only the step itself is wanted, and no feature of it looks further.
            cases = Cases(
                sensed=given is AT_A_READING,
                segment=row,
                usual=self.state.usual,
                usual_row=row,
                origin=step,
                copy=0 * row,
                fold=0 * row,
                horizons=horizons[:1],
                minute=self.period.minute[None, step],
                weekend=self.period.weekend[None, step],
                weekday=self.problem.calendar.day_of_week(self.times)[None, step],
            )
            return Traffic(cases, self.state.surroundings, self.past, given)

        return self.state.forecast(traffic_at, np.zeros(1, dtype=int))


def fit_around(
    network: Network, readings: Readings, start: TimeLike, end: TimeLike, model: str, **keywords: Any
) -> Fit:
    """A fit whose window holds a whole period, and a few days after it where there are any."""
    from bayeslgp.fitting.build import fit

    first, last = period_of(readings, start, end)
    until = min(last + 3 * slots_per_day(readings), last_step(readings))
    dates = between(readings, first, until).times.normalize().unique()
    calendar = Calendar.of(keywords["holidays"], keywords["weekend"])
    days = np.bincount(calendar.day_type(dates), minlength=2).clip((tuning.WEEKDAYS, tuning.WEEKEND_DAYS), (260, 104))
    window = dict(zip(("weekdays", "weekend_days"), days.tolist()))
    return fit(network, readings, model, until=moment_known(readings, until), **window | keywords)
