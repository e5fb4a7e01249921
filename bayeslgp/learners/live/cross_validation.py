"""Gaussian forecasts of the window's own readings, made as if their day, or their sensor too, had not been seen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayeslgp.compute.threads import in_threads
from bayeslgp.learners.live.data import TrainingData
from bayeslgp.predictors.live.background import Surroundings, Usual
from bayeslgp.predictors.live.features import LATER, SOON, NamedFeatures, at_origin, by_horizon
from bayeslgp.predictors.live.past import Past
from bayeslgp.predictors.live.predictor import CrossValidated
from bayeslgp.predictors.live.traffic import Cases, Traffic

NEAR_HORIZONS = np.array([1, 2, 3, 4, 5, 6, 9, 12])
FAR_HORIZONS = (10, 14, 20, 30, 48, 96, 288)
UNSENSED_HORIZONS = (0, 1, 2, 4, 8, 24, 96)
MAX_NEAR_CASES = 300_000
MAX_OTHER_CASES = 100_000
CASES_PER_PASS = 8192
KEPT_FOR_CHECKS = 3000
GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, kw_only=True)
class Examples(NamedFeatures):
    """What a response learns from. `observed`, `mean` and `sd` are (horizons, cases), with gaps in the first.

    Attributes:
        horizon: (horizons, cases).
        free, sensor, step: (cases,), where `step` is that of the first horizon.
        unit: (cases,) numbers. Cases of different units are about independent.
        latest, resolution: (cases,) the reading before the first horizon's, and the feed's resolution. NaN where
            no repeat is possible.
    """

    horizon: np.ndarray
    observed: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    free: np.ndarray
    sensor: np.ndarray
    step: np.ndarray
    unit: np.ndarray
    latest: np.ndarray
    resolution: np.ndarray


@dataclass(frozen=True, kw_only=True)
class CrossValidation:
    """`around` has habits by fold; `own` and `hidden` have a row for each fold and sensor."""

    data: TrainingData
    around: Surroundings
    past: Past
    own: Usual
    hidden: Usual

    def near(self, names: Sequence[str]) -> Examples:
        """One case for the step before each reading, with all the near horizons."""
        sensor, step = self._targets(~np.isnan(self.data.speed), MAX_NEAR_CASES)
        return self._examples(names, [(sensor, step, NEAR_HORIZONS)], sensed=True, by_target=False)

    def far(self, names: Sequence[str]) -> Examples:
        return self._by_target(names, ~np.isnan(self.data.speed), FAR_HORIZONS, sensed=True)

    def unsensed(self, names: Sequence[str]) -> Examples:
        computed = ~np.isnan(self.hidden.speed[:, 0]).reshape(-1, len(self.data.speed))
        usable = ~np.isnan(self.data.speed) & computed[self.data.window.fold].T
        return self._by_target(names, usable, UNSENSED_HORIZONS, sensed=False)

    def for_checks(self, examples: Examples) -> CrossValidated:
        """A thin sample, up to five steps ahead. Of a sensed road's, half are one step ahead."""
        cases = np.arange(len(examples.sensor))
        column = np.resize([0, 1, 0, 2, 0, 4], len(cases)) * (len(examples.horizon) > 1)
        usable = ~np.isnan(examples.observed[column, cases]) & (examples.horizon[column, cases] <= 5)
        kept = cases[usable][spread_out(int(usable.sum()), KEPT_FOR_CHECKS)]
        at = column[kept], kept
        step = examples.step[kept] + examples.horizon[at] - examples.horizon[0, kept]
        offset = self.data.offset_at(examples.sensor[kept], step)
        return CrossValidated(
            names=examples.names,
            sensor=examples.sensor[kept],
            free=examples.free[kept],
            minute=self.data.window.minute[step],
            horizon=examples.horizon[at],
            observed=(examples.observed[at] + offset).clip(0),
            latest=(np.where(column[kept] == 0, examples.latest[kept], np.nan) + offset).astype(np.float32),
            mean=examples.mean[at] + offset,
            sd=examples.sd[at],
            features=examples.features[:, kept],
        )

    def _targets(self, usable: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        step, sensor = np.nonzero(usable.T)
        kept = spread_out(len(step), most)
        return sensor[kept], step[kept]

    def _by_target(self, names: Sequence[str], usable: np.ndarray, horizons: Sequence[int], sensed: bool) -> Examples:
        sensor, step = self._targets(usable, MAX_OTHER_CASES)
        which = (np.arange(len(step)) * GOLDEN % 1 * len(horizons)).astype(int)
        parts = [(sensor[which == n], step[which == n], np.array([horizon])) for n, horizon in enumerate(horizons)]
        return self._examples(names, parts, sensed=sensed, by_target=True)

    def _examples(
        self, names: Sequence[str], parts: Sequence[tuple[np.ndarray, ...]], *, sensed: bool, by_target: bool
    ) -> Examples:
        """Each part is sensors, the steps of their first horizon, and those horizons."""
        data, window = self.data, self.data.window
        interval, last = data.problem.design.inputs.interval, len(window.fold) - 1

        def forecast(batch: tuple[np.ndarray, np.ndarray, np.ndarray]) -> tuple[np.ndarray, ...]:
            sensor, step, horizons = batch
            every = np.union1d([0] if by_target else [0, SOON, LATER], horizons)
            # Before the window's start nothing is known, however far back the origin lies.
            origin, fold = np.maximum(step - horizons[0], -1), window.fold[step]
            times, column = step - horizons[0] + every[:, None], np.searchsorted(every, horizons)
            cases = Cases(
                sensed=sensed,
                segment=data.problem.sensed[sensor],
                usual=self.own if sensed else self.hidden,
                usual_row=fold * len(data.speed) + sensor,
                origin=origin,
                copy=0 * origin,
                fold=fold,
                horizons=every,
                minute=window.minute[times.clip(0, last)],
                weekend=window.weekend[times.clip(0, last)],
            )
            traffic, target = Traffic(cases, self.around, self.past, interval), times[column].clip(max=last)
            unseen = (times[column] <= last) & (window.fold[target] == fold)
            features = by_horizon(traffic, names)[:, column[0]] if by_target else at_origin(traffic, names)
            moments = np.where(unseen, data.speed[sensor, target], np.nan), traffic.mean[column], traffic.sd[column]
            return features, horizons[:, None] + 0 * step, np.array(moments, np.float32), traffic.free, sensor, step

        batches = [
            (sensors[first : first + CASES_PER_PASS], steps[first : first + CASES_PER_PASS], horizons)
            for sensors, steps, horizons in parts
            for first in range(0, len(steps), CASES_PER_PASS)
        ]
        features, horizon, (observed, mean, sd), free, sensor, step = (
            np.concatenate(each, axis=-1) for each in zip(*in_threads(forecast, batches))
        )
        latest = self.past.take(self.past.speed, self.past.place(step - 1, 0 * step, sensor))
        return Examples(
            names=tuple(names),
            features=features,
            horizon=horizon,
            observed=observed,
            mean=mean,
            sd=sd,
            free=free.astype(np.float32),
            sensor=sensor,
            step=step,
            # A sensed road errs by the day, or by the quarter of one; an unsensed one errs in the same way every day.
            unit=step // max(round(360 / interval), 1) if sensed else sensor,
            latest=np.full_like(latest, np.nan) if by_target else latest,
            resolution=data.resolution[sensor],
        )


def spread_out(count: int, most: int) -> np.ndarray:
    """Up to `most` positions among `count`, in order, with no period that sensors or days could share."""
    if count <= most:
        return np.arange(count)
    return np.flatnonzero(np.arange(count) * np.sqrt(0.5) % 1 < most / count)
