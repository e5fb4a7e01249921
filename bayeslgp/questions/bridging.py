"""A sensed road's speed inside a gap, from its readings on both sides and its neighbours' throughout.

The deviation's own kernel bridges the gap. Each road then adds what its neighbours did that the same bridge would have
missed, with weights of its own, and a response shifts and shapes the error as it does for forecasts. The last two are
learned from holes cut into the fit's window.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.data.readings import Readings
from bayeslgp.data.window import minute_of_day
from bayeslgp.forecasting.knots import at_times
from bayeslgp.forecasting.mixture import Censored
from bayeslgp.forecasting.problem import Problem
from bayeslgp.learners.live.basis import Plan, learn_basis
from bayeslgp.learners.live.cross_validation import Examples, spread_out
from bayeslgp.predictors.live.predictor import LivePredictor
from bayeslgp.predictors.live.response import PARAMETERS, Response, law

EDGE_READINGS = 3
MOST_EXAMPLES = 200_000
LEAST_EXAMPLES = 500
CASES_PER_PASS = 20_000
# The prior variance of a neighbour's weight, per example; examples overlap, so many count as one.
RIDGE = 150.0
PLAN = Plan(inducing=64, steps=1500)
_NOWHERE = 10**6


@dataclass(frozen=True, kw_only=True)
class Bridge:
    """In the unit of speed, with cases along the last axis. `missed` is (neighbours + city, cases), in spreads."""

    sensor: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    missed: np.ndarray
    features: dict[str, np.ndarray]


class Period:
    """Readings of the fit's sensors, less any effects, laid out for looking both ways from any step."""

    def __init__(self, problem: Problem, state: LivePredictor, readings: Readings) -> None:
        self.state = state
        around = state.around
        rows = problem.sensed
        times = readings.times
        self.minute = minute_of_day(times)
        self.weekend = problem.calendar.day_type(times)
        self.usual = state.usual_at(problem, rows, times)
        self.weight = state.count_law.noise_weights(readings)
        self.speed = readings.speed - state.offset(readings, rows, times)
        self.deviation = (self.speed - self.usual) / around.spread[:, None]
        seen = ~np.isnan(self.speed)
        steps = np.arange(len(times))
        self.before = np.maximum.accumulate(np.where(seen, steps, -_NOWHERE), axis=1)
        self.after = np.minimum.accumulate(np.where(seen, steps, _NOWHERE)[:, ::-1], axis=1)[:, ::-1]
        known = np.nan_to_num(self.deviation)
        # A neighbour's own short gaps fade from either side.
        near = [np.exp(-np.abs(each - steps) / 6) for each in (self.before, self.after)]
        ends = [np.take_along_axis(known, each.clip(0, steps[-1]), 1) for each in (self.before, self.after)]
        held = (near[0] * ends[0] + near[1] * ends[1]) / np.maximum(near[0] + near[1], 1.0)
        # The row of zeros stands for no neighbour.
        self.held = np.vstack([held, 0 * steps])
        self.city = (known.sum(axis=0) - known) / (seen.sum(axis=0) - seen + 3)
        self.sums = np.cumsum(np.pad([known, seen], ((0, 0), (0, 0), (1, 0))), axis=2)
        along = around.along.sensor[rows]
        alike = around.neighbours.members[rows, 1:]
        alike = np.where((alike[:, :, None] == along[:, None]).any(axis=2), -1, alike)
        self.others = np.column_stack([along, alike])
        self.shared = around.neighbours.covariance[rows, :, 0, 0]

    def bridge(self, sensor: np.ndarray, step: np.ndarray, back: np.ndarray, ahead: np.ndarray) -> Bridge:
        """As if the nearest readings could be no nearer than so many steps `back` and `ahead`."""
        around = self.state.around
        last = self.speed.shape[1] - 1
        edges = []
        for table, start, way in ((self.before, step - back, -1), (self.after, step + ahead, 1)):
            for _ in range(EDGE_READINGS):
                edges.append(
                    np.where((start >= 0) & (start <= last), table[sensor, start.clip(0, last)], way * _NOWHERE)
                )
                start = edges[-1] + way
        at = np.array(edges).T
        found = np.abs(at) < _NOWHERE
        inside = at.clip(0, last)
        time = around.time
        own = sensor[:, None]
        lags = np.abs(np.column_stack([at, step])[:, :, None] - at[:, None]).clip(max=len(time.lag) - 1)
        K = time.own[0][lags] + sum(
            self.shared[sensor, n, None, None] * table[0][lags] for n, table in enumerate(time.shared)
        )
        among = K[:, :-1]
        cross = K[:, -1] * found
        prior = among[:, 0, 0] + time.noise[0]
        np.einsum("nii->ni", among)[:] += np.where(found, time.noise[0] * self.weight[own, inside] + 1e-6, 1e30)
        weights = np.linalg.solve(among, cross[..., None])[..., 0]
        spread = around.spread[sensor]
        free = around.free[sensor]
        usual = self.usual[sensor, step]
        mean = usual + spread * (weights * np.nan_to_num(self.deviation[own, inside])).sum(axis=1)
        sd = spread * np.sqrt((prior - (weights * cross).sum(axis=1)).clip(1e-9))

        others = self.others[sensor].T
        missed = self.held[others, step] - np.einsum("jne,ne->jn", self.held[others[..., None], inside], weights)
        city = self.city[sensor, step]
        missed = np.vstack([missed, city - (self.city[own, inside] * weights).sum(axis=1)])
        features = {
            "usual": usual / free,
            "log_sd": np.log(sd / free),
            "log_free": np.log(free),
            "city": city,
        }
        for side, first in (("before", 0), ("after", EDGE_READINGS)):
            edge = inside[:, first]
            away = np.abs(at[:, first] - step)
            speeds = np.where(found, self.speed[own, inside], usual[:, None])[:, first : first + EDGE_READINGS]
            low, high = ((edge - 24).clip(0), edge + 1) if first == 0 else (edge, (edge + 24).clip(max=last + 1))
            total, count = self.sums[:, sensor, high] - self.sums[:, sensor, low]
            features[f"nearness_{side}"] = 1 / np.sqrt(away)
            fading = np.exp(-away / 48)
            features[f"speed_{side}"] = fading * (speeds[:, 0] - mean) / free
            features[f"trend_{side}"] = fading * (speeds[:, 0] - speeds[:, 1:].mean(axis=1)) / free
            features[f"hours_{side}"] = np.exp(-away / 288) * total / (count + 1) * spread / free
        for place in range(4):
            other = others[place]
            speed = self.usual[other, step] + around.spread[other] * self.held[other, step]
            features[f"speed_along_{place}"] = np.where(other >= 0, speed / around.free[other], 1.0)
            features[f"missed_along_{place}"] = missed[place] * around.spread[other] / around.free[other]
        when = self.minute[step], self.weekend[step]
        features["roughness"] = np.log(at_times(around.habits.roughness, sensor, *when) / free)
        features["activity"] = at_times(around.activity, 0 * sensor, *when)
        return Bridge(sensor=sensor, mean=mean, sd=sd, missed=missed, features=features)


class Bridging:
    def __init__(self, problem: Problem, state: LivePredictor) -> None:
        self.around = state.around
        window = Period(problem, state, problem.history)
        rng = np.random.default_rng(0)
        sensor, step = np.nonzero(~np.isnan(window.speed))
        sensor, step = (each[spread_out(len(each), MOST_EXAMPLES)] for each in (sensor, step))
        # Holes of minutes to days, most of them of hours.
        length = np.exp(rng.normal(np.log(20), 1.4, len(step))).astype(int) + 1
        back = rng.integers(length) + 1
        passes = np.array_split(np.arange(len(step)), len(step) // CASES_PER_PASS + 1)
        parts = [window.bridge(sensor[at], step[at], back[at], (length + 1 - back)[at]) for at in passes]
        mean, sd, missed = (
            np.concatenate([getattr(each, name) for each in parts], -1) for name in ("mean", "sd", "missed")
        )
        observed = window.speed[sensor, step]

        error = (observed - mean) / self.around.spread[sensor]
        count = len(missed)
        grams = np.zeros((len(window.speed), count, count))
        scores = np.zeros((len(window.speed), count))
        for number, own in enumerate(np.split(np.arange(len(step)), np.searchsorted(sensor, np.arange(1, len(grams))))):
            grams[number] = missed[:, own] @ missed[:, own].T
            scores[number] = missed[:, own] @ error[own]
        ridge = RIDGE * (error.var() + 1e-9) * np.eye(count)
        pooled = np.linalg.solve(grams.sum(axis=0) + ridge, scores.sum(axis=0))
        self.weights = np.linalg.solve(grams + ridge, (scores + ridge @ pooled)[..., None])[..., 0]

        self.response: Response | None = None
        parts = [self._with_neighbours(each) for each in parts]
        mean = np.concatenate([each.mean for each in parts])
        names = tuple(parts[0].features)
        if len(step) >= LEAST_EXAMPLES and np.abs(observed - mean).mean() > 1e-3:
            examples = Examples(
                names=names,
                features=np.hstack([np.array([*each.features.values()], dtype=np.float32) for each in parts]),
                horizon=np.ones((1, len(step)), dtype=int),
                observed=observed[None].astype(np.float32),
                mean=mean[None].astype(np.float32),
                sd=sd[None].astype(np.float32),
                free=self.around.free[sensor].astype(np.float32),
                sensor=sensor,
                step=step,
                unit=sensor,
                latest=np.full(len(step), np.nan, dtype=np.float32),
                resolution=self.around.resolution[sensor],
            )
            self.response = learn_basis(examples, names, PLAN)

    def _with_neighbours(self, bridge: Bridge) -> Bridge:
        free = self.around.free[bridge.sensor]
        added = self.around.spread[bridge.sensor] * np.einsum("nj,jn->n", self.weights[bridge.sensor], bridge.missed)
        more = {"added": added / free, "deviation": (bridge.mean + added) / free - bridge.features["usual"]}
        more["reliance"] = self.weights[bridge.sensor, :-1].sum(axis=1)
        return replace(bridge, mean=bridge.mean + added, features=bridge.features | more)

    def law(self, period: Period, sensor: np.ndarray, step: np.ndarray) -> Censored:
        """Of the readings that are missing at those places, before any effects."""
        bridge = self._with_neighbours(period.bridge(sensor, step, np.ones_like(step), np.ones_like(step)))
        parameters = np.zeros((PARAMETERS, len(step)))
        if self.response is not None:
            parameters = self.response.parameters(np.array([*bridge.features.values()], dtype=np.float32))[:, 0]
        return law(bridge.mean, bridge.sd, self.around.free[sensor], parameters)
