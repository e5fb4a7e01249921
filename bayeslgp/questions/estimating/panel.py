"""Each sensor's direct statistic in each hour, day or week."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayeslgp.data.covariates import Covariates, wall_seconds
from bayeslgp.data.readings import Readings
from bayeslgp.data.window import Calendar, grouped_mean, median_of
from bayeslgp.errors import InputError
from bayeslgp.parallel import in_threads
from bayeslgp.questions.estimating.direct import ONE_DAY, VALUES_PER_PASS
from bayeslgp.questions.estimating.periods import Period
from bayeslgp.questions.estimating.statistics import Statistic

LENGTHS = {"hour": pd.Timedelta(hours=1), "day": pd.Timedelta(days=1), "week": pd.Timedelta(days=7)}
ROUNDS = 10


@dataclass(frozen=True, kw_only=True)
class Panel:
    """Arrays are (sensors, periods).

    Attributes:
        period: `hour`, `day` or `week`.
        value: On the scale of the model, with NaN where there is no reading.
        weight: Multiples of a full period's noise variance, in inverse proportion to the readings.
        offset: What covariates of single roads add to the value.
        first, last: (periods,) the steps of the readings with which each begins and ends.
        columns: (periods,) each, the inputs of the declaration that all roads share.
    """

    period: str
    value: np.ndarray
    weight: np.ndarray
    offset: np.ndarray
    first: np.ndarray
    last: np.ndarray
    columns: dict[str, np.ndarray]

    def before(self, until: np.ndarray) -> np.ndarray:
        """The values less their offset, in the periods that end before each sensor's step `until`."""
        return np.where(self.last < until[:, None], self.value - self.offset, np.nan)


def panel_of(
    readings: Readings, statistic: Statistic, steps: Period, period: str, calendar: Calendar, until: np.ndarray
) -> Panel:
    """Of some `steps`, by `period`. What is usual for a sensor comes from before its step `until` (sensors,)."""
    times = readings.times[steps.steps]
    opens = {"hour": times.floor("h"), "day": steps.day, "week": steps.day.to_period("W").start_time}[period]
    number, opens = pd.factorize(opens, sort=True)
    # (periods, steps of the longest): positions among the steps, padded with −1.
    place = np.full((len(opens), np.bincount(number).max()), -1)
    place[number, pd.Series(number).groupby(number).cumcount()] = np.arange(len(number))
    slot = 24 * calendar.day_type(steps.day) + times.hour.to_numpy()

    def measured(speed: np.ndarray) -> np.ndarray:
        padded = np.where(place < 0, np.nan, speed[:, place]).reshape(-1, place.shape[1])
        is_heard = (padded == padded).any(axis=1)
        values = np.full(len(padded), np.nan)
        values[is_heard] = statistic.of(padded[is_heard], ONE_DAY, readings.unit).value
        return values.reshape(len(speed), -1)

    def of_some(rows: np.ndarray) -> list[np.ndarray]:
        speed = readings.speed[np.ix_(rows, steps.steps)]
        usual = _usual(np.where(steps.steps < until[rows, None], speed, np.nan), slot)
        speed = np.where(usual == usual, speed, np.nan)
        count = grouped_mean(speed, number, len(opens))[1]
        if statistic.function:
            return [_of_a_function(statistic, pd.DataFrame(speed, readings.segments[rows], times), number), count]
        # A gap moves a statistic as it would move that of the usual speeds. Those have no scatter to give a ratio.
        with_gaps = np.where(speed == speed, usual, np.nan)
        of_usual = np.ones((2, *count.shape)) if statistic.percentile else map(measured, (with_gaps, usual))
        return [np.where(count > 0, statistic.scale.carried(measured(speed), *of_usual), np.nan), count]

    sensors = np.arange(len(readings.speed))
    passes = np.array_split(sensors, min(len(sensors) * place.size // VALUES_PER_PASS + 1, len(sensors)))
    value, count = np.concatenate(list(in_threads(of_some, passes)), axis=1)
    day_type = calendar.day_type(opens) * (period != "week")
    slots = {"hour": 24 * day_type + opens.hour, "day": calendar.day_of_week(opens), "week": day_type}
    columns = {"period": (opens - opens[0]) // LENGTHS[period], "slot": slots[period], "day_type": day_type}
    return Panel(
        period=period,
        value=np.where(np.isfinite(value), value, np.nan),
        weight=median_of(np.where(count > 0, count, np.nan))[:, None] / np.where(count > 0, count, np.nan),
        offset=np.zeros(value.shape),
        first=steps.steps[place[:, 0]],
        last=steps.steps[place.max(axis=1)],
        columns={name: np.asarray(values) for name, values in columns.items()},
    )


def with_covariates(
    panel: Panel, covariates: Covariates, rows: np.ndarray, times: pd.DatetimeIndex, until: np.ndarray
) -> Panel:
    """Citywide ones become columns. Those of single roads get one slope each, by two-way fixed effects.

    `rows` (sensors,) are the network's, and `times` those of all the readings.
    """
    step = np.arange(len(times))
    number = np.searchsorted(panel.first, step, "right") - 1
    is_used = (number >= 0) & (step <= panel.last[number])
    columns = dict(panel.columns)
    local = []
    for column in covariates.columns:
        given = column.at(rows, wall_seconds(times[is_used]))
        for values in [1.0 * (given == level) for level in range(len(column.levels))] or [given]:
            means = grouped_mean(values, number[is_used], len(panel.first))[0]
            if column.by_segment:
                local.append(np.nan_to_num(means))
            elif np.isfinite(means).any() and (sd := np.nanstd(means)):
                columns[f"covariate_{len(columns)}"] = np.nan_to_num(means[0] - np.nanmean(means)) / sd
    if not local:
        return replace(panel, columns=columns)
    y = panel.before(until)
    is_seen = y == y
    within = np.where(is_seen, [y, *local], 0.0)
    for axis in (1, 2) * ROUNDS:
        within -= is_seen * within.sum(axis, keepdims=True) / is_seen.sum(axis - 1, keepdims=True).clip(1)
    slopes = np.linalg.lstsq(within[1:, is_seen].T, within[0, is_seen])[0]
    return replace(panel, columns=columns, offset=np.tensordot(slopes, local, 1))


def _usual(speed: np.ndarray, slot: np.ndarray) -> np.ndarray:
    """(sensors, steps): the mean at that hour of that type of day, or failing that of the other type."""
    means = grouped_mean(speed, slot, 48)[0]
    return np.where(means == means, means, np.roll(means, 24, axis=1))[:, slot]


def _of_a_function(statistic: Statistic, speed: pd.DataFrame, number: np.ndarray) -> np.ndarray:
    """(sensors, periods) from a row for each sensor and a column for each time."""
    assert statistic.function
    found = np.full((len(speed), number.max() + 1), np.nan)
    for values, (segment, own) in zip(found, speed.rename_axis(columns="time").astype(float).iterrows()):
        try:
            by_period = own.dropna().groupby(number[own.notna()]).agg(statistic.function)
            values[by_period.index] = by_period
        except Exception as error:
            raise InputError(
                f"The statistic failed on a period of segment {segment!r} ({error}). It must take a Series of speeds "
                "by time, and give one number."
            ) from error
    return found
