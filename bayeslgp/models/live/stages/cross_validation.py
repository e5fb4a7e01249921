"""Gaussian forecasts of the window's own readings, made as if their day, or their sensor too, had not been seen."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from bayeslgp.data.tiles import spread_out
from bayeslgp.models.live import tuning
from bayeslgp.models.live.features import NEEDED_HORIZONS, at_origin, by_horizon
from bayeslgp.models.live.response.examples import Examples
from bayeslgp.models.live.state import CrossValidated, Surroundings, Usual
from bayeslgp.models.live.traffic import Cases, Past, Traffic
from bayeslgp.models.live.window import Window
from bayeslgp.parallel import in_threads

CASES_PER_PASS = 8192
# A fit keeps so many examples for its checks, up to so many steps ahead.
CHECKED_EXAMPLES = 3000
CHECKED_STEPS = 5
GOLDEN_RATIO = (np.sqrt(5) + 1) / 2


@dataclass(frozen=True, kw_only=True)
class _Wanted:
    """Each case's `sensor` and the `step` of its first horizon, (cases,) both, and the `horizons` of all."""

    sensor: np.ndarray
    step: np.ndarray
    horizons: np.ndarray


@dataclass(frozen=True, kw_only=True)
class CrossValidation:
    """The `surroundings`' curves, and what is usual on a sensor as its `own` or `hidden`, are by fold and sensor.

    Each method takes the `names` of the features that are wanted.
    """

    window: Window
    surroundings: Surroundings
    past: Past
    own: Usual
    hidden: Usual

    def near(self, names: Sequence[str]) -> Examples:
        """One case for the step before each reading, with all the near horizons."""
        sensor, step = _some_readings(~np.isnan(self.window.speed), tuning.NEAR_EXAMPLES)
        wanted = _Wanted(sensor=sensor, step=step, horizons=self.window.timing.near_horizons)
        return self._examples(names, [wanted], sensed=True)

    def far(self, names: Sequence[str]) -> Examples:
        """One case for each reading, at one of the far horizons."""
        wanted = self._dealt(~np.isnan(self.window.speed), self.window.timing.far_horizons)
        return self._examples(names, wanted, sensed=True)

    def unsensed(self, names: Sequence[str]) -> Examples:
        """The same with the reading's sensor hidden."""
        window = self.window
        was_hidden = ~np.isnan(self.hidden.speed[:, 0]).reshape(-1, len(window.speed))
        usable = ~np.isnan(window.speed) & was_hidden[window.folds.fold].T
        wanted = self._dealt(usable, window.timing.rising(tuning.UNSENSED_HORIZONS))
        return self._examples(names, wanted, sensed=False)

    def for_checks(self, examples: Examples) -> CrossValidated:
        """A thin sample, at one horizon each. Of a sensed road's, half are one step ahead."""
        cases = np.arange(len(examples.sensor))
        column = np.resize([0, 1, 0, 2, 0, 4], len(cases)) * (len(examples.horizon) > 1)
        usable = ~np.isnan(examples.observed[column, cases]) & (examples.horizon[column, cases] <= CHECKED_STEPS)
        kept = cases[usable][spread_out(int(usable.sum()), CHECKED_EXAMPLES)]
        at = column[kept], kept
        step = examples.step[kept] + examples.horizon[at] - examples.horizon[0, kept]
        offset = self.window.offset[examples.sensor[kept], step]
        return CrossValidated(
            names=examples.names,
            features=examples.features[:, kept],
            sensor=examples.sensor[kept],
            minute=self.window.folds.minute[step],
            horizon=examples.horizon[at],
            observed=(examples.observed[at] + offset).clip(0),
            latest=(np.where(column[kept] == 0, examples.latest[kept], np.nan) + offset).astype(np.float32),
            mean=examples.mean[at] + offset,
            sd=examples.sd[at],
            free=examples.free[kept],
            step=step,
        )

    def _dealt(self, usable: np.ndarray, horizons: Sequence[int]) -> list[_Wanted]:
        """Readings dealt out to the horizons, in an order with no period that sensors or days could share."""
        sensor, step = _some_readings(usable, tuning.OTHER_EXAMPLES)
        which = (np.arange(len(step)) / GOLDEN_RATIO % 1 * len(horizons)).astype(int)
        return [
            _Wanted(sensor=sensor[which == number], step=step[which == number], horizons=np.array([horizon]))
            for number, horizon in enumerate(horizons)
        ]

    def _examples(self, names: Sequence[str], wanted: Sequence[_Wanted], sensed: bool) -> Examples:
        passes = [
            _Wanted(sensor=each.sensor[part], step=each.step[part], horizons=each.horizons)
            for each in wanted
            for part in (slice(first, first + CASES_PER_PASS) for first in range(0, len(each.step), CASES_PER_PASS))
        ]
        found = list(in_threads(lambda each: self._forecast(names, each, sensed), passes))
        arrays = [each.name for each in fields(Examples) if each.name != "names"]
        joined = in_threads(lambda name: np.concatenate([getattr(each, name) for each in found], axis=-1), arrays)
        return Examples(names=tuple(names), **dict(zip(arrays, joined)))

    def _forecast(self, names: Sequence[str], wanted: _Wanted, sensed: bool) -> Examples:
        """With several horizons, the features are those of the origin; with one, those of its own time."""
        window = self.window
        folds = window.folds
        sensor = wanted.sensor
        has_several = len(wanted.horizons) > 1
        horizons = np.union1d(NEEDED_HORIZONS if has_several else [0], wanted.horizons)
        column = np.searchsorted(horizons, wanted.horizons)
        origin = wanted.step - wanted.horizons[0]
        steps = origin + horizons[:, None]
        inside = steps.clip(0, len(folds.fold) - 1)
        fold = folds.fold[wanted.step]
        cases = Cases(
            sensed=sensed,
            segment=window.problem.sensed[sensor],
            usual=self.own if sensed else self.hidden,
            usual_row=fold * len(window.speed) + sensor,
            # Before the window's start nothing is known, however far back the origin lies.
            origin=np.maximum(origin, -1),
            copy=np.zeros_like(origin),
            fold=fold,
            horizons=horizons,
            minute=folds.minute[inside],
            weekend=folds.weekend[inside],
            weekday=window.weekday[inside],
        )
        traffic = Traffic(cases, self.surroundings, self.past)

        target = inside[column]
        is_held_out = (steps[column] == target) & (folds.fold[target] == fold)
        stretch = wanted.step // window.timing.steps(tuning.STRETCH_MINUTES)
        return Examples(
            names=tuple(names),
            features=at_origin(traffic, names) if has_several else by_horizon(traffic, names)[:, column[0]],
            horizon=np.broadcast_to(wanted.horizons[:, None], target.shape),
            observed=np.where(is_held_out, window.speed[sensor, target], np.nan).astype(np.float32),
            mean=traffic.mean[column].astype(np.float32),
            sd=traffic.sd[column].astype(np.float32),
            free=traffic.free.astype(np.float32),
            sensor=sensor,
            step=wanted.step,
            # Sensed roads err together for some hours; an unsensed one errs in the same way every day.
            group=stretch if sensed else sensor,
            latest=traffic.readings[0] if has_several else np.full(len(sensor), np.nan, dtype=np.float32),
            resolution=self.surroundings.resolution[sensor],
        )


def _some_readings(usable: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The sensors and steps of an even sample where `usable` (sensors, steps) is true, in order of time."""
    step, sensor = np.nonzero(usable.T)
    kept = spread_out(len(step), most)
    return sensor[kept], step[kept]
