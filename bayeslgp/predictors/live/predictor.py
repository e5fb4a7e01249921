"""speed = level + profile + effects + lasting shift + spread × (deviation + noise), then the response to traffic."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd

from bayeslgp.compute.threads import in_threads
from bayeslgp.data.readings import Readings, between, clock, last_step
from bayeslgp.data.window import interval_minutes, minute_of_day
from bayeslgp.forecasting.knots import KNOTS_PER_DAY, at_times
from bayeslgp.forecasting.measured import Measured
from bayeslgp.forecasting.mixture import Censored
from bayeslgp.forecasting.noise import CountLaw
from bayeslgp.forecasting.predictor import Predictor
from bayeslgp.forecasting.problem import Problem
from bayeslgp.predictors.live.background import Surroundings, Usual
from bayeslgp.predictors.live.effects import Effects
from bayeslgp.predictors.live.features import FEATURES, LATER, SOON, NamedFeatures, at_origin, by_horizon
from bayeslgp.predictors.live.past import LONGEST_LAG, Past
from bayeslgp.predictors.live.response import (
    NEW_COMPONENTS,
    PARAMETERS,
    SHIFT,
    OwnResponse,
    Response,
    law,
    repeat_chance,
    volatility,
    with_repeats,
)
from bayeslgp.predictors.live.shifts import day_medians, hours_in_steps, survival
from bayeslgp.predictors.live.traffic import Cases, Traffic

# The near response serves alone up to the first of these steps, and gives way to the far one by the second.
NEAR_ALONE, FAR_ALONE = 9, 13
FORECASTS_PER_PASS = 60_000
# For about this long, a forecast inherits from the latest readings any error in the effects that acted on them.
REMEMBERED_MINUTES = 120


@dataclass(frozen=True, kw_only=True)
class CrossValidated(NamedFeatures):
    """A sample of the window's readings, each with the Gaussian forecast and the features of a fit that lacked it.

    `latest` is the reading before, for a sensed road one step ahead, and otherwise NaN.
    """

    sensor: Annotated[np.ndarray, "case"]
    minute: Annotated[np.ndarray, "case"]
    horizon: Annotated[np.ndarray, "case"]
    observed: Annotated[np.ndarray, "case"]
    latest: Annotated[np.ndarray, "case"]
    mean: Annotated[np.ndarray, "case"]
    sd: Annotated[np.ndarray, "case"]
    free: Annotated[np.ndarray, "case"]


@dataclass(frozen=True, kw_only=True)
class FewSensors:
    """Allows for how little a few sensors tell of other roads. Both factors near 1 as sensors are added.

    Attributes:
        inflation: Of the Gaussian standard deviation.
        response_share: How much of the unsensed response is believed.
    """

    inflation: float
    response_share: float

    def law(self, mean: np.ndarray, sd: np.ndarray, free: np.ndarray, parameters: np.ndarray) -> Censored:
        return law(mean, self.inflation * sd, free, self.response_share * parameters)


@dataclass(frozen=True, kw_only=True)
class Parts:
    """Of the Gaussian forecast, (rows, horizons) each. The level includes any lasting shift."""

    level: np.ndarray
    profile: np.ndarray
    covariates: np.ndarray
    deviation: np.ndarray
    noise_share: np.ndarray


@dataclass(frozen=True, kw_only=True)
class LivePredictor(Predictor):
    """With no response, a reading is normal about the Gaussian forecast, and never negative.

    Attributes:
        near, own, far: The responses of sensed segments in the next dozen steps, shared and each one's own, and later.
        unsensed: That of any other segment.
        measured_spread, sensed_checks, unsensed_checks: For joint draws and checks alone.
    """

    kind = "live@2"
    usual: Usual
    around: Surroundings
    count_law: CountLaw
    near: Response | None
    own: OwnResponse | None
    far: Response | None
    unsensed: Response | None
    few_sensors: FewSensors
    measured_spread: Measured
    sensed_checks: CrossValidated
    unsensed_checks: CrossValidated
    effects: Effects | None = None

    def __post_init__(self) -> None:
        # Only a later release's file can name others, and opening it reports this error.
        for response in (self.near, self.own, self.far, self.unsensed):
            if response and (unknown := set(response.basis.features) - set(FEATURES)):
                raise KeyError(min(unknown))

    def predict(self, problem: Problem, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Censored:
        weights, means, sds = np.zeros((3, len(rows), len(horizons), NEW_COMPONENTS + 1))
        passes = list(self._passes(problem, readings, horizons, rows))
        for (part, _), found in zip(passes, in_threads(lambda each: self.forecast(each[1], horizons), passes)):
            # Where no repeat is possible, the last component is a copy with no weight.
            used, which = found.weights.shape[-1], np.arange(NEW_COMPONENTS + 1) % found.weights.shape[-1]
            weights[part, :, :used] = found.weights.swapaxes(0, 1)
            means[part], sds[part] = (each.swapaxes(0, 1)[..., which] for each in (found.means, found.sds))
        if self.effects and readings._covariates:
            times = clock(readings, last_step(readings) + np.append(0, horizons))
            remembered = np.exp(-horizons * interval_minutes(readings) / REMEMBERED_MINUTES)
            means += self.offset(readings, rows, times[1:])[..., None]
            sds = np.sqrt(sds**2 + self.effects.variance(readings._covariates, rows, times, remembered)[..., None])
        return Censored(weights, means, sds)

    def offset(self, readings: Readings, rows: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
        """(rows, times): what the covariates that come with the `readings` add."""
        return (
            self.effects.offset(readings._covariates, rows, times)
            if self.effects
            else np.zeros((len(rows), len(times)))
        )

    def parts(self, problem: Problem, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Parts:
        level, usual, mean, noise = np.zeros((4, len(rows), len(horizons)))
        week = np.repeat([5 / 7, 2 / 7], KNOTS_PER_DAY) / KNOTS_PER_DAY
        for part, traffic_at in self._passes(problem, readings, horizons, rows):
            traffic = traffic_at(np.union1d([0], horizons))
            lasting = survival(traffic.minutes_ahead) * traffic.shift + self.usual.speed[rows[part]] @ week
            found = np.array([lasting, traffic.usual, traffic.mean, traffic.noise_share])
            level[part], usual[part], mean[part], noise[part] = found[
                :, np.searchsorted(traffic.cases.horizons, horizons)
            ].swapaxes(1, 2)
        covariates = self.offset(readings, rows, clock(readings, last_step(readings) + horizons))
        return Parts(
            level=level, profile=usual - level, covariates=covariates, deviation=mean - usual, noise_share=noise
        )

    def _passes(
        self, problem: Problem, readings: Readings, horizons: np.ndarray, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Callable[[np.ndarray], Traffic]]]:
        """Positions among `rows`, all sensed or none, with their traffic at the end of the `readings`."""
        past = self.past(problem, readings, LONGEST_LAG)
        from_origin = partial(self.traffic, problem, readings, last_step(readings), past, LONGEST_LAG - 1)
        size = FORECASTS_PER_PASS // len(horizons) + 1
        for sensed in (True, False):
            group = np.flatnonzero((problem.sensor_of[rows] >= 0) == sensed)
            for part in (group[first : first + size] for first in range(0, len(group), size)):
                yield part, partial(from_origin, rows[part])

    def forecast(self, traffic_at: Callable[[np.ndarray], Traffic], horizons: np.ndarray) -> Censored:
        """The law, (horizons, cases, components), of the cases that `traffic_at` describes at any sorted steps."""
        traffic = traffic_at(np.union1d([0, SOON, LATER], horizons))
        column = np.searchsorted(traffic.cases.horizons, horizons)
        mean, sd = traffic.mean[column], traffic.sd[column]
        parameters = np.zeros((PARAMETERS, *mean.shape), dtype=np.float32)

        def by_target(response: Response) -> np.ndarray:
            features = by_horizon(traffic, response.basis.features)[:, column]
            return response.parameters(features.reshape(len(features), -1)).reshape(parameters.shape)

        if not traffic.cases.sensed:
            return self.few_sensors.law(
                mean, sd, traffic.free, by_target(self.unsensed) if self.unsensed else parameters
            )
        far_share = np.interp(horizons, [NEAR_ALONE, FAR_ALONE], [0.0, 1.0])[:, None]
        # At the origin itself the reading is known or just missed, and the Gaussian estimate stands.
        if self.near and (near := (horizons > 0) & (horizons < FAR_ALONE)).any():
            found = self.near.parameters(at_origin(traffic, self.near.basis.features), horizons[near])
            if self.own:
                own = self.own.shift(at_origin(traffic, self.own.basis.features), traffic.sensor)
                found[SHIFT] += (
                    own * self.own.onset[horizons[near] - 1, None] * volatility(found, sd[near], traffic.free)
                )
            parameters[:, near] = (1 - far_share[near]) * found
        if self.far and far_share.any():
            parameters += far_share * by_target(self.far)
        new = law(mean, sd, traffic.free, parameters)
        if not self.near or 1 not in horizons:
            return new
        latest, resolution = np.where(horizons[:, None] == 1, traffic.readings[0], np.nan), self.around.resolution
        return with_repeats(new, repeat_chance(parameters), latest, resolution[traffic.sensor], traffic.free)

    def checked_law(self, sensed: bool, parameters: np.ndarray, cases: np.ndarray | slice = slice(None)) -> Censored:
        """Of some `cases` of `sensed_checks` or `unsensed_checks`, which lie along the last axis of `parameters`."""
        sample = self.sensed_checks if sensed else self.unsensed_checks
        mean, sd, free = sample.mean[cases], sample.sd[cases], sample.free[cases]
        new = (law if sensed else self.few_sensors.law)(mean, sd, free, parameters)
        if not (sensed and self.near):
            return new
        resolution = self.around.resolution[sample.sensor[cases]]
        return with_repeats(new, repeat_chance(parameters), sample.latest[cases], resolution, free)

    def checked_parameters(self, sensed: bool) -> np.ndarray:
        """(parameters, cases) of the law for `sensed_checks` or `unsensed_checks`."""
        sample, response = (self.sensed_checks, self.near) if sensed else (self.unsensed_checks, self.unsensed)
        if response is None:
            return np.zeros((PARAMETERS, len(sample.sensor)))
        column = sample.horizon - 1 if sensed else 0 * sample.horizon
        found = response.parameters(sample.features_named(response.basis.features))[:, column, np.arange(len(column))]
        if sensed and self.own:
            own = self.own.shift(sample.features_named(self.own.basis.features), sample.sensor)
            found[SHIFT] += own * self.own.onset[column] * volatility(found, sample.sd, sample.free)
        return found

    def traffic(
        self,
        problem: Problem,
        readings: Readings,
        step: int,
        past: Past,
        origin: int,
        rows: np.ndarray,
        horizons: np.ndarray,
    ) -> Traffic:
        """Of `rows`, all sensed or none, in each copy of the `past`, whose `origin` is `step` of the `readings`."""
        times, segment = clock(readings, step + horizons), np.tile(rows, past.copies)
        cases = Cases(
            sensed=bool(problem.sensor_of[rows[0]] >= 0),
            segment=segment,
            usual=self.usual,
            usual_row=segment,
            origin=0 * segment + origin,
            copy=np.arange(past.copies).repeat(len(rows)),
            fold=0 * segment,
            horizons=horizons,
            minute=minute_of_day(times)[:, None],
            weekend=problem.calendar.day_type(times)[:, None],
        )
        return Traffic(cases, self.around, past, interval_minutes(readings))

    def usual_at(self, problem: Problem, rows: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
        """(rows, times): level plus profile."""
        return at_times(self.usual.speed, rows[:, None], minute_of_day(times), problem.calendar.day_type(times))

    def past(self, problem: Problem, readings: Readings, steps: int) -> Past:
        """The last `steps` of `readings`. All take the day's median of the last."""
        interval, around = interval_minutes(readings), self.around
        reach = max(steps, int(np.prod(hours_in_steps(interval))))
        recent = between(readings, last_step(readings) - reach + 1, last_step(readings))
        speed, usual = (
            recent.speed - self.offset(recent, problem.sensed, recent.times),
            self.usual_at(problem, problem.sensed, recent.times),
        )
        median = np.repeat(day_medians(speed - usual, interval, first=reach - 1), steps, axis=1)
        weight = self.count_law.noise_weights(recent)
        return Past(speed[:, -steps:], usual[:, -steps:], weight[:, -steps:], median, around.spread)
