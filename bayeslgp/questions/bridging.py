"""A sensed road's speed inside a gap, from its readings on both sides and its neighbours' throughout.

The deviation's own kernel bridges the gap. Each road then adds what its neighbours did that the same bridge would have
missed, with weights of its own, and a response shifts and shapes the error as it does for forecasts. The last two are
learned from holes cut into the fit's window.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayeslgp.data.readings import Known
from bayeslgp.data.tiles import spread_out
from bayeslgp.data.window import minute_of_day
from bayeslgp.gp.solvers.vecchia import krige, unit_vectors
from bayeslgp.models.live.forecast import LivePredictor
from bayeslgp.models.live.knots import at_times
from bayeslgp.models.live.response.distribution import PARAMETERS, reading_distribution
from bayeslgp.models.live.response.examples import Examples
from bayeslgp.models.live.response.optimiser import Freedom, optimise_response
from bayeslgp.models.live.tuning import ResponsePlan
from bayeslgp.models.mixture import Censored
from bayeslgp.models.problem import Problem

EDGE_READINGS = 3
MOST_EXAMPLES = 200_000
CASES_PER_PASS = 20_000
# The prior variance of a neighbour's weight, per example; examples overlap, so many count as one.
RIDGE = 150.0
_NOWHERE = 10**6


@dataclass(frozen=True, kw_only=True)
class Bridge:
    """In the unit of speed, with cases along the last axis. `missed` is (neighbours + city, cases), in spreads."""

    sensor: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    missed: np.ndarray
    features: dict[str, np.ndarray]

    @classmethod
    def joined(cls, parts: Sequence["Bridge"]) -> "Bridge":
        return cls(
            sensor=np.hstack([each.sensor for each in parts]),
            mean=np.hstack([each.mean for each in parts]),
            sd=np.hstack([each.sd for each in parts]),
            missed=np.hstack([each.missed for each in parts]),
            features={name: np.hstack([each.features[name] for each in parts]) for name in parts[0].features},
        )

    @property
    def stacked_features(self) -> np.ndarray:
        """(features, cases)."""
        return np.array([*self.features.values()], dtype=np.float32)


class Period:
    """Readings of the fit's sensors, less any effects, laid out for looking both ways from any step."""

    def __init__(self, problem: Problem, state: LivePredictor, readings: Known) -> None:
        self.state = state
        surroundings = state.surroundings
        rows = problem.sensed
        times = readings.times
        self.minute = minute_of_day(times)
        self.weekend = problem.calendar.day_type(times)
        self.usual = state.usual_at(problem, rows, times)
        self.weight = state.count_noise.noise_weights(readings)
        self.speed = readings.speed - state.offset(readings, rows, times)
        self.deviation = (self.speed - self.usual) / surroundings.spread[:, None]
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
        along = surroundings.along.sensor[rows]
        alike = surroundings.neighbours.members[rows, 1:]
        alike = np.where((alike[:, :, None] == along[:, None]).any(axis=2), -1, alike)
        self.others = np.column_stack([along, alike])
        self.shared = surroundings.neighbours.covariance[rows, :, 0, 0]

    def bridge(self, sensor: np.ndarray, step: np.ndarray, back: np.ndarray, ahead: np.ndarray) -> Bridge:
        """As if the nearest readings could be no nearer than so many steps `back` and `ahead`."""
        surroundings = self.state.surroundings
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
        time = surroundings.time
        own = sensor[:, None]
        lags = np.abs(np.column_stack([at, step])[:, :, None] - at[:, None]).clip(max=len(time.lag) - 1)
        K = time.own[0][lags] + sum(
            self.shared[sensor, n, None, None] * table[0][lags] for n, table in enumerate(time.shared)
        )
        prior = K[:, 0, 0] + time.noise[0]
        noise = np.where(found, time.noise[0] * self.weight[own, inside], np.nan).T
        kriged = krige(K.T.copy(), prior, noise, unit_vectors(*noise.shape))
        weights = kriged.mean[:, 0].T
        spread = surroundings.spread[sensor]
        free = surroundings.free[sensor]
        usual = self.usual[sensor, step]
        mean = usual + spread * (weights * np.nan_to_num(self.deviation[own, inside])).sum(axis=1)
        sd = spread * np.sqrt(kriged.variance[0])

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
            speed = self.usual[other, step] + surroundings.spread[other] * self.held[other, step]
            features[f"speed_along_{place}"] = np.where(other >= 0, speed / surroundings.free[other], 1.0)
            features[f"missed_along_{place}"] = missed[place] * surroundings.spread[other] / surroundings.free[other]
        when = self.minute[step], self.weekend[step]
        features["roughness"] = np.log(at_times(surroundings.curves.roughness, sensor, *when) / free)
        features["activity"] = at_times(surroundings.activity, 0 * sensor, *when)
        return Bridge(sensor=sensor, mean=mean, sd=sd, missed=missed, features=features)


class Bridging:
    """What is learned from holes cut into the fit's window."""

    def __init__(self, problem: Problem, state: LivePredictor) -> None:
        self._surroundings = state.surroundings
        window = Period(problem, state, problem.history)
        sensor, step = np.nonzero(~np.isnan(window.speed))
        kept = spread_out(len(step), MOST_EXAMPLES)
        sensor = sensor[kept]
        step = step[kept]
        rng = np.random.default_rng(0)
        # Holes of minutes to days, most of them of hours.
        length = np.exp(rng.normal(np.log(20), 1.4, len(step))).astype(int) + 1
        back = rng.integers(length) + 1
        ahead = length + 1 - back
        passes = np.array_split(np.arange(len(step)), len(step) // CASES_PER_PASS + 1)
        plain = Bridge.joined([window.bridge(sensor[at], step[at], back[at], ahead[at]) for at in passes])
        observed = window.speed[sensor, step]
        self._weights = self._neighbours_weights(plain, observed)
        self._response = self._learn_response(self._with_neighbours(plain), observed, step)

    def distribution(self, period: Period, sensor: np.ndarray, step: np.ndarray) -> Censored:
        """(cases, components) of the readings that are missing at `sensor` and `step` (cases,), before any effects."""
        bridge = self._with_neighbours(period.bridge(sensor, step, np.ones_like(step), np.ones_like(step)))
        parameters = self._response(bridge.stacked_features)
        return reading_distribution(bridge.mean, bridge.sd, self._surroundings.free[sensor], parameters)

    def _neighbours_weights(self, bridge: Bridge, observed: np.ndarray) -> np.ndarray:
        """(sensors, neighbours + city) by ridge regression, each sensor's shrunk towards those of all."""
        error = (observed - bridge.mean) / self._surroundings.spread[bridge.sensor]
        sensors = len(self._surroundings.spread)
        # The cases are in order of sensor.
        by_sensor = np.split(np.arange(len(error)), np.searchsorted(bridge.sensor, np.arange(1, sensors)))
        grams = np.array([bridge.missed[:, own] @ bridge.missed[:, own].T for own in by_sensor])
        scores = np.array([bridge.missed[:, own] @ error[own] for own in by_sensor])
        ridge = RIDGE * (error.var() + 1e-9) * np.eye(len(bridge.missed))
        pooled = np.linalg.solve(grams.sum(axis=0) + ridge, scores.sum(axis=0))
        return np.linalg.solve(grams + ridge, (scores + ridge @ pooled)[..., None])[..., 0]

    def _learn_response(
        self, bridge: Bridge, observed: np.ndarray, step: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The distribution's parameters (11, cases) as a function of the features."""
        examples = Examples(
            names=tuple(bridge.features),
            features=bridge.stacked_features,
            horizon=np.ones((1, len(step)), dtype=int),
            observed=observed[None].astype(np.float32),
            mean=bridge.mean[None].astype(np.float32),
            sd=bridge.sd[None].astype(np.float32),
            free=self._surroundings.free[bridge.sensor].astype(np.float32),
            sensor=bridge.sensor,
            step=step,
            group=bridge.sensor,
            latest=np.full(len(step), np.nan, dtype=np.float32),
            resolution=self._surroundings.resolution[bridge.sensor],
        )
        if not examples.can_teach:
            return lambda features: np.zeros((PARAMETERS, features.shape[1]))
        response = optimise_response(examples, examples.names, ResponsePlan(), Freedom())
        return lambda features: response.parameters(features)[:, 0]

    def _with_neighbours(self, bridge: Bridge) -> Bridge:
        free = self._surroundings.free[bridge.sensor]
        weights = self._weights[bridge.sensor]
        added = self._surroundings.spread[bridge.sensor] * np.einsum("nj,jn->n", weights, bridge.missed)
        more = {
            "added": added / free,
            "deviation": (bridge.mean + added) / free - bridge.features["usual"],
            "reliance": weights[:, :-1].sum(axis=1),
        }
        return replace(bridge, mean=bridge.mean + added, features=bridge.features | more)
