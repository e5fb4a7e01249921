"""Readings by the hour, each hour beside the same hour of the sensor's earlier days."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Annotated

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayeslgp.data.readings import Readings, clock
from bayeslgp.data.window import count_of, interval_minutes, median_of, minute_of_day

REMEMBERED_DAYS = 7


@dataclass(frozen=True, kw_only=True)
class Hours:
    """Blocks of about an hour, or of one step where that is longer. Arrays are (sensors, blocks) or (blocks,).

    Attributes:
        speed, highest: The median and the maximum.
        roughness: The mean absolute change between successive readings.
        count, changes: How many readings lie behind each.
        first, last: Steps.
    """

    speed: np.ndarray
    highest: np.ndarray
    roughness: np.ndarray
    count: np.ndarray
    changes: np.ndarray
    first: np.ndarray
    last: np.ndarray
    hour: np.ndarray


def by_hour(readings: Readings, start: int = 0) -> Hours:
    """From the step `start`, where a block of an earlier call began."""
    minutes = interval_minutes(readings)
    steps = readings.speed.shape[1] - start
    sensors = len(readings.speed)
    size = max(1, round(60 / minutes))
    lead = 0 if start else int(minute_of_day(clock(readings, np.zeros(1)))[0] % 60 // minutes) % size
    edges = (0, 0), (lead + (start == 0), -(lead + steps) % size)
    padded = np.pad(readings.speed[:, max(start - 1, 0) :], edges, constant_values=np.nan)
    speed, change = (each.reshape(sensors, -1, size) for each in (padded[:, 1:], np.abs(np.diff(padded))))
    changes = count_of(change)
    first = np.arange(speed.shape[1]) * size + start - lead
    return Hours(
        speed=median_of(speed),
        highest=reduce(np.fmax, np.moveaxis(speed, 2, 0)),
        roughness=np.fmax(change, 0) @ np.ones(size, np.float32) / np.where(changes, changes, np.nan),
        count=count_of(speed),
        changes=changes,
        first=first.clip(0),
        last=first + size - 1,
        hour=clock(readings, first.clip(0)).hour.to_numpy(),
    )


def upper_quartile(speed: np.ndarray, least: int = 1) -> np.ndarray:
    """(sensors,) from hourly medians (sensors, hours): the speed in light traffic, if `least` lie in the upper half."""
    return median_of(np.where(speed >= median_of(speed)[:, None], speed, np.nan), least)


@dataclass(frozen=True, kw_only=True)
class Memory:
    """Each sensor's sound speed, highest speed and roughness by the hour, on its latest `earlier` days and `today`."""

    earlier: Annotated[np.ndarray, "measure", "sensor", "hour", "day"]
    today: Annotated[np.ndarray, "measure", "sensor", "hour"]

    @classmethod
    def blank(cls, sensors: int) -> "Memory":
        earlier = np.full((3, sensors, 24, REMEMBERED_DAYS), np.nan, dtype=np.float32)
        return cls(earlier=earlier, today=earlier[..., 0])

    def of_some(self, sensors: np.ndarray) -> "Memory":
        return Memory(earlier=self.earlier[:, sensors], today=self.today[:, sensors])

    def with_hours(self, hour: np.ndarray, values: np.ndarray) -> "Memory":
        """With today's `values` (3, blocks, sensors), whose blocks are at these hours."""
        today = self.today.copy()
        today[..., hour] = values.mT
        return replace(self, today=today)

    def next_day(self) -> "Memory":
        """Each of today's values takes the place of the oldest."""
        moved_on = np.roll(self.earlier, -1)
        moved_on[..., -1] = self.today
        is_gap = np.isnan(self.today)
        moved_on[is_gap] = self.earlier[is_gap]
        return Memory(earlier=moved_on, today=np.full_like(self.today, np.nan))

    @cached_property
    def usual(self) -> np.ndarray:
        """(3, hours, sensors): the median over the earlier days, at that hour and those on either side."""
        round_the_clock = self.earlier.take(range(-1, 25), axis=2, mode="wrap").reshape(3, -1, 26 * REMEMBERED_DAYS)
        three_hours = sliding_window_view(round_the_clock, 3 * REMEMBERED_DAYS, axis=2)[:, :, ::REMEMBERED_DAYS]
        return median_of(three_hours, least=2).mT
