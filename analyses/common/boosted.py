"""The peer on every road: LightGBM on lags, profiles and the sensors ahead and behind. Needs the group `peers`.

It is fitted once on four weeks. A training day never sees its own profile, and a sensor that plays an unsensed road
sees nothing of its own. The mean has a squared loss, and each end of the 90% interval a quantile loss.
"""

import lightgbm
import numpy as np
import pandas as pd
from scipy.ndimage import convolve1d
from scipy.spatial.distance import cdist

import bayeslgp as lgp

HISTORY = pd.Timedelta(days=28)
LAGS = 8
COMPASS = {"N": (0.0, 1.0), "E": (1.0, 0.0), "S": (0.0, -1.0), "W": (-1.0, 0.0)}
TREES = {
    True: {"num_leaves": 63, "min_data_in_leaf": 100, "feature_fraction": 0.6},
    # Unsensed roads have only as many independent cases as there are sensors.
    False: {"num_leaves": 8, "min_data_in_leaf": 3000, "feature_fraction": 0.3, "extra_trees": True},
}
LOSSES = {
    "mean": {},
    "lower": {"objective": "quantile", "alpha": 0.05},
    "upper": {"objective": "quantile", "alpha": 0.95},
}


class Features:
    """Arrays are (sensors, steps). Profiles use readings up to `until` alone; the rest look only backwards."""

    def __init__(self, network: lgp.Network, readings: lgp.Readings, sensors: list[str], until: pd.Timestamp) -> None:
        table = pd.DataFrame(readings.speed.T, readings.times, readings.segments).reindex(columns=sensors)
        table = table[table.index > until - HISTORY]
        table = table.loc[:, table[table.index <= until].notna().any()]
        self.times, self.speed, self.known = table.index, table.to_numpy().T, np.asarray(table.index <= until)
        self.sensor_of, self.sensed = (
            table.columns.get_indexer(network.segments),
            network.segments.get_indexer(table.columns),
        )
        self.level, self.free = table[self.known].mean().to_numpy(), table[self.known].quantile(0.85).to_numpy()
        self.slot = np.asarray((self.times - self.times.normalize()) // readings.interval)
        self.weekend = np.asarray(self.times.day_of_week >= 5)
        self.usual, self.same_weekday = (
            self._profile(kind) for kind in (self.weekend, np.asarray(self.times.day_of_week))
        )
        self.held = table.ffill(limit=12).to_numpy().T
        self.off = self.held - self.usual
        self.slow = [(table - self.usual.T).ewm(halflife=steps).mean().to_numpy().T for steps in (3, 12, 72)]
        self.city = np.nan_to_num(self.off).mean(axis=0)
        self._place(network)

    def _profile(self, kind: np.ndarray) -> np.ndarray:
        dates, usual = self.times.normalize(), np.zeros_like(self.speed)
        for date in dates.unique():
            today = np.asarray(dates == date)
            others = self.known & ~today & (kind == kind[today][0])
            by_slot = pd.DataFrame(self.speed[:, others].T).groupby(self.slot[others])
            sums = (each.reindex(range(self.slot.max() + 1), fill_value=0) for each in (by_slot.sum(), by_slot.count()))
            total, count = (
                convolve1d(each.to_numpy(float), [1, 2, 3, 4, 3, 2, 1], axis=0, mode="wrap") for each in sums
            )
            usual[:, today] = ((total + 2 * self.level) / (count + 2))[self.slot[today]].T
        return usual

    def _place(self, network: lgp.Network) -> None:
        table = network.table
        start, end = (table[[f"{side}_x", f"{side}_y"]].to_numpy() / 1000 for side in ("from", "to"))
        stated = [COMPASS.get(str(each)[:1], (0.0, 0.0)) for each in table.get("direction", [""] * len(table))]
        heading = end - start if (end != start).any() else np.array(stated)
        heading /= np.maximum(np.hypot(*heading.T), 1e-9)[:, None]
        middle, road = (start + end) / 2, pd.factorize(table.get("road", pd.Series("", table.index)))[0]
        against = 1 - heading @ heading[self.sensed].T
        cost = cdist(middle, middle[self.sensed]) * (1 + against) + (5 if road.any() else 0.5) * against
        cost += 10 * (road[:, None] != road[self.sensed]) + 1e9 * (
            self.sensor_of[:, None] == np.arange(len(self.sensed))
        )
        ahead = heading @ middle[self.sensed].T > (heading * middle).sum(axis=1, keepdims=True)
        self.along = np.hstack([np.argsort(cost + 1e4 * wrong)[:, :2] for wrong in (~ahead, ahead)])
        self.pool = np.argsort(cost)[:, : min(8, len(self.sensed) - 1)]
        self.share = 1 / (0.5 + np.take_along_axis(cost, self.pool, axis=1))
        self.share /= self.share.sum(axis=1, keepdims=True)
        numbers = table.reindex(columns=["length_m", "lanes", "reference_speed", "speed_limit"]).to_numpy(float)
        self.side = np.column_stack([heading, numbers, np.take_along_axis(cost, self.along, axis=1)])

    def at(self, row: np.ndarray, origin: np.ndarray, horizon: np.ndarray, own: bool) -> tuple[np.ndarray, np.ndarray]:
        """The features of network rows, and the base to which the trees add."""
        target, pool, along, now = origin + horizon, self.pool[row], self.along[row], origin[:, None]

        def pooled(values: np.ndarray) -> np.ndarray:
            return (self.share[row] * np.nan_to_num(values)).sum(axis=1)

        base = pooled(self.usual[pool, target[:, None]])
        columns = [horizon, self.slot[target], self.weekend[target], self.city[origin], self.side[row], base]
        columns += [pooled(self.off[pool, now]), pooled(self.level[pool]), self.usual[along, target[:, None]]]
        columns += [self.held[along, now], self.off[along, now], self.held[along, now] - self.held[along, now - 2]]
        if own:
            sensor = self.sensor_of[row]
            usual = self.usual[sensor, target]
            base = np.where(np.isnan(self.held[sensor, origin]), usual, self.held[sensor, origin])
            columns += [base, base / self.free[sensor], self.free[sensor], self.level[sensor], self.off[sensor, origin]]
            columns += [self.speed[sensor[:, None], now - np.arange(LAGS)] - base[:, None], usual - base]
            columns += [self.same_weekday[sensor, target] - base, usual - self.usual[sensor, origin]]
            columns += [each[sensor, origin] for each in self.slow]
        return np.column_stack(columns).astype(np.float32), base


def forecast(
    network: lgp.Network,
    readings: lgp.Readings,
    sensors: list[str],
    until: pd.Timestamp,
    origins: pd.DatetimeIndex,
    steps: int = 6,
    quick: bool = False,
    columns: tuple[str, ...] = tuple(LOSSES),
) -> pd.DataFrame:
    """`segment, time, horizon, sensed` and the `columns`, from each origin, by one fit at `until`."""
    features, rng, parts = Features(network, readings, sensors, until), np.random.default_rng(0), []
    sensor, target = np.nonzero(
        ~np.isnan(features.speed) & features.known & (np.arange(len(features.known)) > steps + LAGS)
    )
    for own in (True, False):
        rows = np.flatnonzero((features.sensor_of >= 0) == own)
        grid = np.meshgrid(rows, features.times.get_indexer(origins), np.arange(steps) + 1)
        row, origin, horizon = (each.ravel()[(grid[1] + grid[2]).ravel() < len(features.times)] for each in grid)
        if not len(row):
            continue
        chosen = rng.integers(len(sensor), size=7000 if quick else 500_000 if own else 150_000)
        ahead = rng.integers(1, steps + 1, len(chosen))
        X, base = features.at(features.sensed[sensor[chosen]], target[chosen] - ahead, ahead, own)
        options = {"learning_rate": 0.06, "num_threads": 1, "verbose": -1} | TREES[own]
        data = lightgbm.Dataset(X, features.speed[sensor[chosen], target[chosen]] - base, params=options)
        queries, start = features.at(row, origin, horizon, own)
        rounds = 5 if quick else 320 if own else 120
        found = {
            name: start + lightgbm.train(options | LOSSES[name], data, rounds).predict(queries) for name in columns
        }
        keys = {"segment": network.segments[row], "time": features.times[origin + horizon], "horizon": horizon}
        parts.append(pd.DataFrame(keys | found).assign(sensed=own))
    return pd.concat(parts, ignore_index=True)
