"""Splitting the window's mean speeds into cells: clusters of roads by clusters of times, for each type of day."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import scipy

from bayeslgp.data.network import ENDPOINTS
from bayeslgp.data.window import DAY_TYPES, scatter_about_window_mean, slots_per_day, window_mean
from bayeslgp.gp.declaring.design import standardised_features
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.cell import Cell, scattered_cell
from bayeslgp.models.mixture import Exponentiated, Mixture
from bayeslgp.models.nmf import Partition, choose_clusters, explained_variance, factorize, grid_partition, nmf_partition
from bayeslgp.models.problem import Problem

# A standstill has no logarithm, so no mean speed counts as under this share of the city's.
CRAWL = 0.02


@dataclass(frozen=True, kw_only=True)
class Scatter:
    """What takes a window's mean to a single reading: a normal of this `mean` and `variance` on the process's scale."""

    mean: float = 0.0
    variance: float = 0.0


class Identity:
    """Arrays have any shape."""

    family: type[Mixture] = Mixture
    least_speed = -np.inf

    def of(self, speed: np.ndarray) -> np.ndarray:
        return speed

    def speed(self, value: np.ndarray) -> np.ndarray:
        return value

    def log_jacobian(self, value: np.ndarray) -> np.ndarray:
        """log |d value / d speed|."""
        return np.zeros_like(value)

    def scatter(self, variance: float, mean_square: float) -> Scatter:
        """From the readings' `variance` about their window means, and the `mean_square` of those."""
        return Scatter(variance=variance)


class Log(Identity):
    family = Exponentiated

    def __init__(self, mean_speed: float) -> None:
        self.least_speed = max(CRAWL * mean_speed, 1e-6)

    def of(self, speed: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(speed, self.least_speed))

    def speed(self, value: np.ndarray) -> np.ndarray:
        return np.exp(value)

    def log_jacobian(self, value: np.ndarray) -> np.ndarray:
        return -value

    def scatter(self, variance: float, mean_square: float) -> Scatter:
        """A log-normal factor with a mean of 1, and the readings' coefficient of variation."""
        of_log = float(np.log1p(variance / max(mean_square, self.least_speed**2)))
        return Scatter(mean=-of_log / 2, variance=of_log)


# A region with fewer points than this borrows the whole city's process.
MIN_POINTS = 10


@dataclass(frozen=True, kw_only=True)
class Region:
    """What a cell trains on: masks over the network's `rows` (segments,) and the day's `slots` (slots,).

    `name` tells it from the others of its clustering, and `label` from all.
    """

    name: str
    label: str
    day_type: int
    rows: np.ndarray
    slots: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Served:
    """The positions, among some rows and some times, of those that lie `inside` and `during` a region.

    `times` are the input rows of the latter.
    """

    region: Region
    inside: np.ndarray
    during: np.ndarray
    times: np.ndarray


@dataclass(eq=False, kw_only=True)
class Localisation:
    """One clustering. A type of day that `known` lacks is split when it is first needed.

    Attributes:
        kind: A `Model`'s partition.
        number: From 0. Each clustering follows the paper's recipe with a seed of its own.
    """

    problem: Problem
    kind: str
    transform: Identity
    number: int = 0
    known: Mapping[str, Partition] = field(default_factory=dict)
    _partitions: dict[int, Partition] = field(default_factory=dict)
    _windows: dict[int, np.ndarray] = field(default_factory=dict)
    _scatters: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def seed(self) -> int:
        seed = self.problem.settings.seed
        return int(np.random.SeedSequence([seed, self.number]).generate_state(1)[0]) if self.number else seed

    def labelled(self, name: str) -> str:
        """The name of a cell, or of a type of day, in this clustering."""
        return f"{name}, clustering {self.number + 1}" if self.number else name

    @property
    def slot_minutes(self) -> np.ndarray:
        """(slots,) minutes after midnight."""
        return np.arange(slots_per_day(self.problem.history)) * self.problem.design.inputs.interval

    def window(self, day_type: int) -> np.ndarray:
        """The paper's matrix D: (sensors, slots) mean speeds, with gaps."""
        if day_type not in self._windows:
            self._windows[day_type] = window_mean(self.problem.history, self.problem.calendar, day_type)
        return self._windows[day_type]

    def partition(self, day_type: int) -> Partition:
        if day_type not in self._partitions:
            known = self.known.get(self.labelled(DAY_TYPES[day_type]))
            self._partitions[day_type] = known or self._split(self.window(day_type))
        return self._partitions[day_type]

    def serving(self, rows: np.ndarray, minute: np.ndarray, weekend: np.ndarray | int) -> Iterator[Served]:
        """For network `rows` at the times of day `minute` on days of the type `weekend`, (times,) both."""
        weekend = np.broadcast_to(weekend, minute.shape)
        slot = (minute / self.problem.design.inputs.interval + 1e-9).astype(int)
        for day_type in np.unique(weekend):
            partition = self.partition(day_type)
            for time in np.unique(partition.slot[slot[weekend == day_type]]):
                during = np.flatnonzero((weekend == day_type) & (partition.slot[slot] == time))
                times = time_rows(self.problem.design.inputs.width, minute[during], day_type)
                for road in np.unique(partition.segment[rows]):
                    inside = np.flatnonzero(partition.segment[rows] == road)
                    yield Served(region=self._region(day_type, road, time), inside=inside, during=during, times=times)

    def nearest_others(self) -> np.ndarray:
        """(sensors,) the network row of the sensor whose label each would take if it had no readings."""
        sensed = self.problem.sensed
        features = standardised_features(self.problem.design)[sensed]
        pair = scipy.spatial.KDTree(features).query(features, [1, min(2, len(sensed))])[1]
        return sensed[np.where(pair[:, 0] == np.arange(len(sensed)), pair[:, 1], pair[:, 0])]

    def within(self, region: Region, values: np.ndarray) -> np.ndarray:
        """The region's block of (sensors, slots) values."""
        return values[region.rows[self.problem.sensed]][:, region.slots]

    def cell(self, region: Region, window: np.ndarray | None = None) -> Cell:
        """A seeded uniform sample of the region's points, from the fit's own window or a newer one."""
        problem = self.problem
        window = self.window(region.day_type) if window is None else window
        sensor, slot = np.nonzero(~np.isnan(window) & region.rows[problem.sensed, None] & region.slots)
        rng = np.random.default_rng([self.seed, zlib.crc32(region.name.encode())])
        chosen = np.sort(rng.choice(len(slot), min(len(slot), problem.settings.max_points), replace=False))
        return scattered_cell(
            problem.design.rows,
            time_rows(problem.design.inputs.width, self.slot_minutes, region.day_type),
            row=problem.sensed[sensor[chosen]],
            column=slot[chosen],
            y=self.transform.of(window[sensor[chosen], slot[chosen]]),
            weight=np.ones(len(chosen)),
        )

    def scatter(self, region: Region) -> Scatter:
        """What a single reading has there beyond a window's mean."""
        day_type = region.day_type
        if day_type not in self._scatters:
            self._scatters[day_type] = scatter_about_window_mean(self.problem.history, self.problem.calendar, day_type)
        squares = self.within(region, self._scatters[day_type])
        count = max((~np.isnan(squares)).sum(), 1)
        mean_square = np.nansum(self.within(region, self.window(day_type)) ** 2) / count
        return self.transform.scatter(float(np.nansum(squares) / count), float(mean_square))

    def _region(self, day_type: int, road: int, time: int) -> Region:
        partition = self.partition(day_type)
        rows = partition.segment == road
        slots = partition.slot == time
        place = f"box {road + 1}" if self.kind == "grid" else f"road {road + 1}, time {time + 1}"
        name = f"{DAY_TYPES[day_type]} {place}"
        points = (~np.isnan(self.window(day_type)[rows[self.problem.sensed]][:, slots])).sum()
        if self.kind == "none" or points < MIN_POINTS:
            name = DAY_TYPES[day_type]
            rows = np.ones_like(rows)
            slots = np.ones_like(slots)
        return Region(name=name, label=self.labelled(name), day_type=day_type, rows=rows, slots=slots)

    def _split(self, window: np.ndarray) -> Partition:
        problem = self.problem
        settings = problem.settings
        clusters = 1 if self.kind == "none" else settings.clusters
        clusters = clusters or choose_clusters(explained_variance(window, seed=self.seed))
        if self.kind == "nmf":
            factors = factorize(window, clusters, seed=self.seed)
            features = standardised_features(problem.design)
            return nmf_partition(factors, problem.sensed, features, settings.assignment, self.seed)
        ends = problem.network.table[ENDPOINTS].to_numpy().reshape(-1, 2)
        corners = np.stack([ends.min(axis=0), ends.max(axis=0)])
        return grid_partition(problem.design.places, corners, clusters, window.shape[1])
