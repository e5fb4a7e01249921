"""Readings by the hour, each hour beside the same hour of the sensor's earlier days."""

from dataclasses import dataclass
from functools import reduce
from typing import Annotated

import numpy as np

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


@dataclass(frozen=True, kw_only=True)
class Memory:
    """Each sensor's latest sound speed, highest speed and roughness at each hour of the day, and its median speed."""

    values: Annotated[np.ndarray, "hour", "measure", "sensor", "day"]
    usual: Annotated[np.ndarray, "hour", "sensor"]

    @classmethod
    def blank(cls, sensors: int) -> "Memory":
        values = np.full((24, 3, sensors, REMEMBERED_DAYS), np.nan, dtype=np.float32)
        return cls(values=values, usual=values[:, 0, :, 0].copy())

    def copy(self, sensors: np.ndarray | slice = slice(None)) -> "Memory":
        return Memory(values=self.values[:, :, sensors].copy(), usual=self.usual[:, sensors].copy())

    def add(self, hour: int, values: np.ndarray, sound: np.ndarray) -> None:
        """`values` is (3, sensors)."""
        kept = self.values[hour]
        moved_on = np.roll(kept, -1)
        moved_on[..., -1] = values
        is_unchanged = ~sound | np.isnan(values)
        moved_on[is_unchanged] = kept[is_unchanged]
        self.values[hour] = moved_on
        self.usual[hour] = median_of(moved_on[0])

    def around(self, hour: int) -> np.ndarray:
        """(3, sensors): the median over that hour and those on either side."""
        return median_of(np.concatenate(self.values[(hour + np.arange(-1, 2)) % 24], axis=-1), least=2)

    def free_speed(self) -> np.ndarray:
        """(sensors,) the upper quartile over the hours."""
        speed = self.usual.T
        return median_of(np.where(speed >= median_of(speed)[:, None], speed, np.nan), least=4)
