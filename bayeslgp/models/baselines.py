"""The two rules that any model must beat. Their intervals are normal, sized by their errors in the window."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from bayeslgp.data.readings import Readings, clock, last_step
from bayeslgp.data.window import Calendar, slot_of, usable_window, window_mean
from bayeslgp.errors import InputError
from bayeslgp.models.base import FittedModel
from bayeslgp.models.mixture import Mixture
from bayeslgp.models.problem import Problem, Query
from bayeslgp.parallel import Executor


@dataclass(frozen=True)
class Baseline:
    """It has nothing to learn, and so is its own state."""

    rule: Literal["last-value", "window-mean"]

    window: ClassVar = (5, 3)
    takes_covariates: ClassVar = False
    seconds: ClassVar = 0.1

    def declarations(self) -> dict:
        return {}

    def learn(self, problem: Problem, minute: np.ndarray, weekend: np.ndarray, executor: Executor) -> "FittedBaseline":
        return FittedBaseline(problem=problem, declarations=self.declarations, estimates={}, state=self)


class FittedBaseline(FittedModel[Baseline]):
    kind = "baseline"

    def _predict(self, query: Query, underlying: bool) -> Mixture:
        if underlying:
            raise InputError("A baseline cannot tell noise from speed. Fit another model, such as live.")
        readings = query.known
        horizons = query.horizons
        if self.state.rule == "last-value":
            mean, variance = self._last_value(readings, horizons)
        else:
            mean, variance = self._window_mean(readings, horizons, self.problem.calendar)
        sensor = self.problem.sensor_of[query.rows]
        sensed = (sensor >= 0)[:, None]
        elsewhere = _mean_square(readings.speed - np.nanmean(readings.speed))
        return Mixture.normal(np.where(sensed, mean[sensor], mean.mean(axis=0)), np.where(sensed, variance, elsewhere))

    def _last_value(self, readings: Readings, horizons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        speed = readings.speed
        seen_at = np.maximum.accumulate(np.where(np.isnan(speed), 0, np.arange(speed.shape[1])), axis=1)
        held = np.take_along_axis(speed, seen_at, axis=1)
        lags = np.clip(horizons, 1, max(speed.shape[1] // 2, 1))
        variance = [_mean_square(speed[:, lag:] - held[:, :-lag]) for lag in lags]
        return np.tile(held[:, -1:].astype(float), len(horizons)), np.array(variance)

    def _window_mean(
        self, readings: Readings, horizons: np.ndarray, calendar: Calendar
    ) -> tuple[np.ndarray, np.ndarray]:
        times = clock(readings, last_step(readings) + horizons)
        mean = np.zeros((len(readings.speed), len(horizons)))
        variance = np.zeros(len(horizons))
        for day_type in np.unique(calendar.day_type(times)):
            table = window_mean(readings, calendar, day_type)
            steps = usable_window(readings, calendar, day_type)
            silent = np.isnan(table).all(axis=1, keepdims=True)
            overall = np.nanmean(np.where(silent, np.nanmean(readings.speed, axis=1)[:, None], table), axis=1)
            filled = np.where(np.isnan(table), overall[:, None], table)
            here = calendar.day_type(times) == day_type
            mean[:, here] = filled[:, slot_of(readings, times[here])]
            # A mean of n readings has used up one of them, and errs itself by one more.
            values = readings.speed[:, steps]
            each = (~np.isnan(values)).sum() / (~np.isnan(table)).sum()
            inside = _mean_square(values - table[:, slot_of(readings, clock(readings, steps))])
            variance[here] = inside * (each + 1) / (each - 1) if each > 1.1 else _mean_square(values - overall[:, None])
        return mean, variance


def _mean_square(errors: np.ndarray) -> float:
    return float(np.nansum(errors**2, dtype=float) / max((~np.isnan(errors)).sum(), 1))
