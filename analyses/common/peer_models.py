"""What a user would pick instead of bayeslgp.

Each peer takes a `Task` and returns the mean and the 5% and 95% quantiles, (3, segments, steps). They see the same
sensors and features as live. Gradient boosting and GPBoost also see its ten weekdays and the latest readings.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import bayeslgp as lgp

Z90 = 1.6449
LAGS = 12
NEIGHBOURS = 6
WINDOW_DAYS = 14


@dataclass(frozen=True)
class Task:
    network: lgp.Network
    readings: lgp.Readings
    sensors: list[str]
    until: pd.Timestamp
    steps: int
    quick: bool

    @cached_property
    def speeds(self) -> pd.DataFrame:
        """Sensors by time. Nothing is trained on columns after `until`."""
        table = pd.DataFrame(self.readings.speed, self.readings.segments, self.readings.times).reindex(self.sensors)
        table = table.loc[:, table.columns > self.until - pd.Timedelta(days=WINDOW_DAYS)]
        return table[table.loc[:, table.columns <= self.until].notna().any(axis=1)]

    @cached_property
    def sensed(self) -> np.ndarray:
        return self.network.segments.get_indexer(self.speeds.index)

    @cached_property
    def side(self) -> np.ndarray:
        """(segments, columns) standardised endpoints, then numbers and one-hot categories."""
        names = ["from_degree" if name == "degree" else name for name in self.network.features]
        table = pd.get_dummies(self.network.table[["from_x", "from_y", "to_x", "to_y", *names]], dtype=float)
        return ((table - table.mean()) / table.std()).fillna(0.0).to_numpy()

    @cached_property
    def targets(self) -> pd.DatetimeIndex:
        return pd.date_range(self.until, periods=self.steps + 1, freq=self.readings.interval)[1:]


def plain_pymc(task: Task) -> np.ndarray:
    """The paper's gp+ as one `pm.gp.Marginal`, through `find_MAP` and `gp.predict`."""
    import pymc as pm

    given = {"until": task.until, "sensors": task.sensors, "max_points": 40 if task.quick else 600}
    fit = lgp.fit(task.network, task.readings, "gp" if task.quick else "gp+", **given)
    X = fit.inputs(task.targets).to_numpy()
    with fit.pymc_model() as model:
        mean, variance = model.gp.predict(
            X, pm.find_MAP(progressbar=False, jitter=False, return_inferencedata=False), diag=True, pred_noise=True
        )
    return _normal(mean, np.sqrt(variance), task)


def sklearn_gp(task: Task) -> np.ndarray:
    """An exact Matérn process with a length scale per input, on 600 values of the window like the paper's."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    window = lgp.window_profile(task.readings, until=task.until, weekend=task.targets[0].day_of_week >= 5)
    values = window.loc[task.speeds.index].stack().dropna()
    values = values.sample(min(len(values), 60 if task.quick else 600), random_state=0)
    rows, minute = task.network.segments.get_indexer(values.index.get_level_values(0)), values.index.get_level_values(1)
    X = np.column_stack([task.side[rows], _clock(minute.to_numpy())])
    kernel = kernels.ConstantKernel() * kernels.Matern(np.full(X.shape[1], 3.0), nu=1.5) + kernels.WhiteKernel(0.2)
    with warnings.catch_warnings(action="ignore"):
        model = GaussianProcessRegressor(kernel, normalize_y=True).fit(X, values)
    clock = np.tile(_clock(_minutes(task.targets)), (len(task.side), 1))
    return _normal(
        *model.predict(np.column_stack([task.side.repeat(task.steps, axis=0), clock]), return_std=True), task
    )


class Examples:
    """Features of (segment, origin, horizon) for trees. A training day never sees its own profile, and a sensor
    that plays an unsensed road sees nothing of its own."""

    def __init__(self, task: Task) -> None:
        self.task, times = task, task.speeds.columns
        self.now = int((times <= task.until).sum()) - 1
        self.times = times.append(pd.date_range(times[-1], periods=task.steps + 1, freq=task.readings.interval)[1:])
        self.y = np.pad(task.speeds.to_numpy(), ((0, 0), (0, task.steps)), constant_values=np.nan)
        past = pd.DataFrame(self.y[:, : self.now + 1].T)
        slot = np.asarray(_minutes(self.times) // 15 + 100 * (self.times.day_of_week >= 5))
        self.level, self.profile = past.mean().to_numpy(), np.zeros_like(self.y)
        for date in self.times.normalize().unique():
            today = np.asarray(self.times.normalize() == date)
            others = ~today[: self.now + 1]
            usual = past[others].groupby(slot[: self.now + 1][others]).mean().rolling(3, 1, center=True).mean()
            self.profile[:, today] = usual.reindex(slot[today]).fillna(past.mean()).to_numpy().T
        self.sensor = task.speeds.index.get_indexer(task.network.segments)
        alike = task.side * np.where(np.arange(task.side.shape[1]) < 4, 3.0, 0.3)
        ranks = np.arange(min(NEIGHBOURS + 1, len(task.sensed))) + 1
        found = KDTree(alike[task.sensed]).query(alike, ranks)[1]
        order = np.argsort(found == self.sensor[:, None], axis=1, kind="stable")[:, :-1]
        self.near = np.take_along_axis(found, order, axis=1)

    def features(self, rows: np.ndarray, origin: np.ndarray, horizon: np.ndarray, own: bool) -> np.ndarray:
        near, target = self.near[rows], origin + horizon
        ahead, departure = self.profile[near, target[:, None]], (self.y - self.profile)[near, origin[:, None]]
        columns = [self.task.side[rows], horizon, _minutes(self.times)[target], self.times.day_of_week[target] >= 5]
        columns += [ahead[:, :2], ahead.mean(axis=1), (ahead - self.level[near]).mean(axis=1), departure[:, :2]]
        columns += [np.nan_to_num(departure).mean(axis=1)]
        if own:
            sensor = self.sensor[rows]
            lags = self.y[sensor[:, None], np.maximum(origin[:, None] - np.arange(LAGS), 0)]
            usual = self.profile[sensor, origin]
            columns += [lags, self.profile[sensor, target], usual, lags[:, 0] - usual, self.level[sensor]]
        return np.column_stack(columns).astype(np.float32)

    def training(self, own: bool, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Features, speeds and network rows, all up to `until`."""
        rng = np.random.default_rng(0)
        sensor, target = np.nonzero(~np.isnan(self.y[:, : self.now + 1]))
        chosen = rng.integers(len(sensor), size=2000 if self.task.quick else count)
        sensor, target, horizon = sensor[chosen], target[chosen], rng.integers(1, self.task.steps + 1, len(chosen))
        usable = target >= horizon
        rows, origin = self.task.sensed[sensor[usable]], (target - horizon)[usable]
        return self.features(rows, origin, horizon[usable], own), self.y[sensor, target][usable], rows

    def queries(self, own: bool, origin: int) -> tuple[np.ndarray, np.ndarray]:
        """Features, and the network rows that they belong to, `steps` apiece."""
        rows, steps = np.flatnonzero((self.sensor >= 0) == own), self.task.steps
        horizon = np.tile(np.arange(steps) + 1, len(rows))
        return self.features(rows.repeat(steps), np.full(len(horizon), origin), horizon, own), rows


def boosted_trees(examples: Examples, own: bool, quantile: float | None = None) -> object:
    """Trees for sensed roads, or shallower ones for unsensed roads, where there are only as many cases as sensors."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    loss = {} if quantile is None else {"loss": "quantile", "quantile": quantile}
    size = {"max_iter": 300} if own else {"max_iter": 100, "max_leaf_nodes": 8, "max_features": 0.3}
    size |= {"max_iter": 10} if examples.task.quick else {}
    trees = HistGradientBoostingRegressor(learning_rate=0.06, min_samples_leaf=100, random_state=0, **size, **loss)
    return trees.fit(*examples.training(own, 200_000 if own else 50_000)[:2])


def boosting(task: Task) -> np.ndarray:
    """scikit-learn's histogram gradient boosting: squared loss for the mean, quantile loss for the interval."""
    examples, result = Examples(task), np.zeros((3, len(task.network), task.steps))
    for own in (True, False):
        X, rows = examples.queries(own, examples.now)
        for part, quantile in enumerate((None, 0.05, 0.95) if len(rows) else ()):
            result[part, rows] = boosted_trees(examples, own, quantile).predict(X).reshape(len(rows), -1)
    return result


def gpboost_trees(task: Task) -> np.ndarray:
    """Boosted trees on the same features, with an exponential Gaussian process over the links' endpoints."""
    import gpboost

    examples, result = Examples(task), np.zeros((3, len(task.network), task.steps))
    places = task.side[:, :4]
    for own in (True, False):
        X, rows = examples.queries(own, examples.now)
        if len(rows):
            features, speed, trained_on = examples.training(own, 50_000 if own else 25_000)
            # In its latent form the process is computed once per distinct place, not once per row.
            form = {"cov_function": "exponential", "likelihood": "gaussian_latent", "num_parallel_threads": 1}
            process = gpboost.GPModel(gp_coords=places[trained_on], **form)
            options = {"learning_rate": 0.1, "num_leaves": 31 if own else 8, "min_data_in_leaf": 100, "verbose": -1}
            # Its gradients are divided by the noise variance, so a fixed step would be far too short.
            options |= {"num_threads": 1, "line_search_step_length": True, "feature_fraction_bynode": 1 if own else 0.3}
            rounds = 5 if task.quick else 120 if own else 60
            trees = gpboost.train(options, gpboost.Dataset(features, speed), rounds, gp_model=process)
            found = trees.predict(
                X, gp_coords_pred=places[rows.repeat(task.steps)], predict_var=True, pred_latent=False
            )
            result[:, rows] = _normal(found["response_mean"], np.sqrt(found["response_var"]), task)
    return result


def _normal(mean: np.ndarray, sd: np.ndarray, task: Task) -> np.ndarray:
    return np.stack([mean, mean - Z90 * sd, mean + Z90 * sd]).reshape(3, -1, task.steps)


def _minutes(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(times.hour * 60 + times.minute)


def _clock(minute: np.ndarray) -> np.ndarray:
    return np.column_stack([np.cos(minute * 2 * np.pi / 1440), np.sin(minute * 2 * np.pi / 1440)])
