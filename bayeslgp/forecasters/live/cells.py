"""Kinds of road and times of day, each pair with a deviation of its own size, memory and noise."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY, grouped_mean
from bayeslgp.forecasters.live.history import History
from bayeslgp.localize.nmf import factorize
from bayeslgp.localize.partition import memberships

CLUSTERS = 3
SLOTS = 48


@dataclass(frozen=True)
class Blend:
    """Soft memberships: `road` is (sensors, K) and `time` is (SLOTS, K)."""

    road: np.ndarray
    time: np.ndarray

    def weights(self, sensor: np.ndarray, minute: np.ndarray) -> np.ndarray:
        """(cases, 1 + K²) shares of the city-wide cell and then the local ones. Sensor −1 takes the city's."""
        centres = (np.arange(SLOTS) + 0.5) * MINUTES_PER_DAY / SLOTS
        time = np.column_stack([np.interp(minute, centres, share, period=MINUTES_PER_DAY) for share in self.time.T])
        local = (self.road[sensor][:, :, None] * time[:, None, :]).reshape(len(sensor), self.road.shape[1] ** 2)
        return np.column_stack([sensor < 0, local * (sensor >= 0)[:, None]])

    def time_label(self, minute: np.ndarray) -> np.ndarray:
        return self.time.argmax(axis=1)[(minute * SLOTS / MINUTES_PER_DAY).astype(int)]


def find_blend(residual: np.ndarray, history: History, clusters: int, seed: int) -> Blend:
    """Factorise the size of (sensors, steps) residuals by time of day: it is their variance that cells describe."""
    size = grouped_mean(np.abs(residual), (history.minute * SLOTS / MINUTES_PER_DAY).astype(int), SLOTS)[0]
    # The root keeps a few wild sensors from taking a component to themselves.
    found = factorize(np.sqrt(size + 1e-6), clusters, penalty=0.0, seed=seed)
    # Without a penalty a component's scale is arbitrary; equal means make the shares comparable.
    road, time = (factor / np.maximum(factor.mean(axis=0), 1e-12) for factor in (found.W, found.H.T))
    return Blend(memberships(road**2), memberships(time**2))


def cell_label(road: int, time: int) -> str:
    return f"road {road + 1}, time {time + 1}"
