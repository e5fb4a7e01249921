"""Splitting the window's mean speeds into cells: clusters of roads by clusters of times, for each type of day."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayeslgp.data.network import ENDPOINTS
from bayeslgp.data.readings import Readings
from bayeslgp.data.window import DAY_TYPES, MINUTES_PER_DAY, usable_window
from bayeslgp.gp.declaring.design import standardised_features
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.cell import Cell, scattered_cell
from bayeslgp.models.nmf import choose_clusters, explained_variance, factorize
from bayeslgp.models.paper.blocks import in_blocks
from bayeslgp.models.paper.means import BIN_MINUTES, Identity, Means
from bayeslgp.models.paper.partition import Partition, chances_of_labels, grid_partition, nmf_partition
from bayeslgp.models.problem import Problem

# A region with less than this borrows the whole city's process.
MIN_POINTS = 10
MIN_SENSORS = 3
# An unsensed segment's cluster is as uncertain as those of so many of the sensors that are most like it.
LIKEST_SENSORS = 10
# The paper's λ, for a day of so many slots. A component's size grows with the root of their number.
PENALTY = 100.0
PAPERS_SLOTS = 288
# Fewer than the paper's 10 of each choose the same K for half-hour means, in a third of the time.
CROSS_VALIDATION = {"max_clusters": 6, "folds": 5}


@dataclass(frozen=True, kw_only=True)
class Region:
    """What a cell trains on: masks over the network's `rows` (segments,) and the day's `slots` (bins,).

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

    `times` are the input rows of the latter, and `share` (inside, during) is the region's part in their forecasts.
    """

    local: "Localisation"
    region: Region
    inside: np.ndarray
    during: np.ndarray
    times: np.ndarray
    share: np.ndarray


@dataclass(eq=False, kw_only=True)
class Localisation:
    """One clustering. A type of day that `known` lacks is split when it is first needed.

    Attributes:
        kind: A `Model`'s partition.
        is_stacked: As in `Model`. Cells then overlap where two times of day meet.
        number: From 0. Any later clustering draws its labels, with a seed of its own.
    """

    problem: Problem
    kind: str
    transform: Identity
    is_stacked: bool = False
    number: int = 0
    known: Mapping[str, Partition] = field(default_factory=dict)
    _partitions: dict[int, Partition] = field(default_factory=dict)
    _chances: dict[int, np.ndarray] = field(default_factory=dict)
    _means: dict[int, Means] = field(default_factory=dict)

    @property
    def seed(self) -> int:
        seed = self.problem.settings.seed
        return int(np.random.SeedSequence([seed, self.number]).generate_state(1)[0]) if self.number else seed

    def labelled(self, name: str) -> str:
        """The name of a cell, or of a type of day, in this clustering."""
        return f"{name}, clustering {self.number + 1}" if self.number else name

    def means(self, day_type: int) -> Means:
        """Of the fit's own window."""
        if day_type not in self._means:
            self._means[day_type] = self.means_of(self.problem.history, day_type)
        return self._means[day_type]

    def means_of(self, readings: Readings, day_type: int, steps: np.ndarray | None = None) -> Means:
        """Of their window, or of some of its `steps`. The paper's own recipe has a bin for each step of the day."""
        steps = usable_window(readings, self.problem.calendar, day_type) if steps is None else steps
        return Means.of(
            readings, steps, 0.0 if self.problem.settings.max_points else BIN_MINUTES, by_day=self.is_stacked
        )

    def partition(self, day_type: int) -> Partition:
        if day_type not in self._partitions:
            known = self.known.get(self.labelled(DAY_TYPES[day_type]))
            self._partitions[day_type] = known or self._split(self.means(day_type).speed)
        return self._partitions[day_type]

    def serving(
        self, rows: np.ndarray, minute: np.ndarray, weekend: np.ndarray | int, as_unsensed: bool = False
    ) -> Iterator[Served]:
        """For network `rows` at the times of day `minute` on days of the type `weekend`, (times,) both."""
        weekend = np.broadcast_to(weekend, minute.shape)
        for day_type in np.unique(weekend):
            of_roads = self._shares_of_roads(day_type, rows, as_unsensed)
            of_times = self._shares_of_times(day_type, minute) * (weekend == day_type)[:, None]
            # Cells of the same roads follow one another, while the road field still holds their correlations.
            for road in np.flatnonzero(of_roads.any(axis=0)).tolist():
                inside = np.flatnonzero(of_roads[:, road])
                for time in np.flatnonzero(of_times.any(axis=0)).tolist():
                    during = np.flatnonzero(of_times[:, time])
                    yield Served(
                        local=self,
                        region=self._region(day_type, road, time),
                        inside=inside,
                        during=during,
                        times=time_rows(self.problem.design.inputs.width, minute[during], day_type),
                        share=np.outer(of_roads[inside, road], of_times[during, time]),
                    )

    def cell(self, region: Region, means: Means, suits_a_grid: bool) -> Cell | None:
        """All the region's points among the `means`, or a seeded sample of `max_points`. None if it has none."""
        problem = self.problem
        most = problem.settings.max_points
        sensor, slot = np.nonzero((means.count > 0) & region.rows[problem.sensed, None] & region.slots)
        if not len(slot):
            return None
        if most:
            rng = np.random.default_rng([self.seed, zlib.crc32(region.name.encode())])
            chosen = np.sort(rng.choice(len(slot), min(len(slot), most), replace=False))
            sensor = sensor[chosen]
            slot = slot[chosen]
        cell = scattered_cell(
            problem.design.rows,
            time_rows(problem.design.inputs.width, means.minute, region.day_type),
            row=problem.sensed[sensor],
            column=slot,
            y=self.transform.of(means.speed[sensor, slot]),
            weight=self.weights(means)[sensor, slot],
        )
        if most:
            return cell
        return in_blocks(replace(cell, layout="grid") if suits_a_grid else cell, problem.design.inputs)

    def weights(self, means: Means) -> np.ndarray:
        """(sensors, bins) of the noise. The paper's own recipe has none."""
        return np.ones(means.count.shape) if self.problem.settings.max_points else means.weight

    def _shares_of_roads(self, day_type: int, rows: np.ndarray, as_unsensed: bool) -> np.ndarray:
        """(rows, clusters). NMF labels a sensor by its own speeds, so one that is left out takes the others'."""
        problem = self.problem
        label = self.partition(day_type).segment
        own = np.eye(label.max() + 1)[label[rows]]
        is_as_published = problem.settings.assignment != "kmeans"
        if self.kind != "nmf" or (is_as_published and not as_unsensed):
            return own
        if day_type not in self._chances:
            features = standardised_features(problem.design)
            self._chances[day_type] = chances_of_labels(
                label, problem.sensed, features, 1 if is_as_published else LIKEST_SENSORS
            )
        return np.where((as_unsensed | (problem.sensor_of[rows] < 0))[:, None], self._chances[day_type][rows], own)

    def _shares_of_times(self, day_type: int, minute: np.ndarray) -> np.ndarray:
        """(times, clusters). Soft ones change linearly from the middle of one bin to that of the next."""
        label = self.partition(day_type).slot
        means = self.means(day_type)
        by_bin = np.eye(label.max() + 1)[label]
        if not self.is_stacked:
            return by_bin[means.bin_of(minute)]
        return np.column_stack([np.interp(minute, means.minute, each, period=MINUTES_PER_DAY) for each in by_bin.T])

    def _region(self, day_type: int, road: int, time: int) -> Region:
        partition = self.partition(day_type)
        rows = partition.segment == road
        slots = partition.slot == time
        if self.is_stacked:
            slots = slots | np.roll(slots, 1) | np.roll(slots, -1)
        place = f"box {road + 1}" if self.kind == "grid" else f"road {road + 1}, time {time + 1}"
        name = f"{DAY_TYPES[day_type]} {place}"
        is_seen = self.means(day_type).count[rows[self.problem.sensed]][:, slots] > 0
        has_few_sensors = is_seen.any(axis=1).sum() < MIN_SENSORS and not self.problem.settings.max_points
        is_the_city = self.kind == "none" or (self.is_stacked and rows.all() and slots.all())
        if is_seen.sum() < MIN_POINTS or has_few_sensors or is_the_city:
            name = DAY_TYPES[day_type]
            rows = np.ones_like(rows)
            slots = np.ones_like(slots)
        return Region(name=name, label=self.labelled(name), day_type=day_type, rows=rows, slots=slots)

    def _split(self, speed: np.ndarray) -> Partition:
        problem = self.problem
        settings = problem.settings
        assignment = "draw" if self.number and settings.assignment == "kmeans" else settings.assignment
        # Labels that are not drawn owe nothing to the seed.
        seed = 0 if assignment == "kmeans" else self.seed
        penalty = PENALTY * (speed.shape[1] / PAPERS_SLOTS) ** 0.5
        clusters = 1 if self.kind == "none" else settings.clusters
        shorter = {} if settings.max_points else CROSS_VALIDATION
        clusters = clusters or choose_clusters(explained_variance(speed, penalty=penalty, seed=seed, **shorter))
        if self.kind == "nmf":
            factors = factorize(speed, clusters, penalty=penalty, seed=seed)
            return nmf_partition(factors, problem.sensed, standardised_features(problem.design), assignment, seed)
        ends = problem.network.table[ENDPOINTS].to_numpy().reshape(-1, 2)
        corners = np.stack([ends.min(axis=0), ends.max(axis=0)])
        return grid_partition(problem.design.places, corners, clusters, speed.shape[1])
