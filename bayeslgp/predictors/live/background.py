"""What is usual on every segment, and which sensors tell of it."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.forecasting.cells import Memberships
from bayeslgp.forecasting.kriging import Neighbours, TimeCovariance


@dataclass(frozen=True, kw_only=True)
class Usual:
    """A row per segment, or per sensor and fold while the model is cross-validated.

    Attributes:
        speed: Level plus profile.
        variance: Its posterior variance, averaged over the day.
        spread: The size of the segment's deviations, relative to the typical sensor's.
        free: Its speed when traffic is light, which makes roads comparable.
    """

    speed: Annotated[np.ndarray, "segment", "knot"]
    variance: Annotated[np.ndarray, "segment"]
    spread: Annotated[np.ndarray, "segment"]
    free: Annotated[np.ndarray, "segment"]


@dataclass(frozen=True, kw_only=True)
class Habits:
    """The sensors through the day, with a row per sensor, or per fold and sensor.

    Attributes:
        speed: The usual one.
        variability: The mean absolute departure from it.
        roughness: The mean absolute change between readings.
    """

    speed: Annotated[np.ndarray, "sensor", "knot"]
    variability: Annotated[np.ndarray, "sensor", "knot"]
    roughness: Annotated[np.ndarray, "sensor", "knot"]


@dataclass(frozen=True, kw_only=True)
class AlongTheRoad:
    """Each segment's next sensor downstream, the one after, and the same upstream; −1 for none."""

    sensor: Annotated[np.ndarray, "segment", "place_along"]
    metres: Annotated[np.ndarray, "segment", "place_along"]


@dataclass(frozen=True, kw_only=True)
class Surroundings:
    """All that a forecast needs beside a segment's `Usual`.

    Attributes:
        free, spread: As in `Usual`, for the sensors.
        resolution: The gap between a sensor's typical reading and the next value that its feed ever gives.
        activity: The log of the average sensor's precision per step. Quiet hours have wilder readings.
        unsensed_error: The mean absolute error of the usual speed on a sensor that is hidden.
        ordinary_shift: The standard deviation of a day's median residual, in spreads, when nothing has changed.
    """

    habits: Habits
    free: Annotated[np.ndarray, "sensor"]
    spread: Annotated[np.ndarray, "sensor"]
    resolution: Annotated[np.ndarray, "sensor"]
    activity: Annotated[np.ndarray, "city", "knot"]
    unsensed_error: Annotated[np.ndarray, "city", "knot"]
    ordinary_shift: float
    along: AlongTheRoad
    neighbours: Neighbours
    memberships: Memberships
    time: TimeCovariance
