"""Kinds of road and times of day, each pair with a deviation of its own size, memory and noise."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY

SLOTS = 48


@dataclass(frozen=True, kw_only=True)
class Memberships:
    """Soft memberships of the clusters; each row adds up to 1."""

    road: Annotated[np.ndarray, "sensor", "cluster"]
    time: Annotated[np.ndarray, "half_hour", "cluster"]

    @property
    def clusters(self) -> int:
        return self.road.shape[1]

    @property
    def cell_labels(self) -> list[str]:
        return [cell_label(*pair) for pair in np.ndindex(self.clusters, self.clusters)]

    def weights(self, sensor: np.ndarray, minute: np.ndarray) -> np.ndarray:
        """(cases, 1 + K²) shares of the city-wide cell and then the local ones. Sensor −1 takes the city's."""
        centres = (np.arange(SLOTS) + 0.5) * MINUTES_PER_DAY / SLOTS
        time = np.column_stack([np.interp(minute, centres, share, period=MINUTES_PER_DAY) for share in self.time.T])
        local = (self.road[sensor][:, :, None] * time[:, None, :]).reshape(len(sensor), self.clusters**2)
        return np.column_stack([sensor < 0, local * (sensor >= 0)[:, None]])

    def road_label(self, sensor: np.ndarray) -> np.ndarray:
        """The likeliest cluster of each `sensor`, and −1 for sensor −1."""
        return np.where(sensor >= 0, self.road.argmax(axis=1)[sensor], -1)

    def time_label(self, minute: np.ndarray) -> np.ndarray:
        """That of each `minute` of the day."""
        return self.time.argmax(axis=1)[(minute * SLOTS / MINUTES_PER_DAY).astype(int)]


def cell_label(road: int, time: int) -> str:
    return f"road {road + 1}, time {time + 1}"
