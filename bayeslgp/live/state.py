"""What a fit has learned of the roads, as the records that it saves. Speeds are in the unit of the readings.

A curve through the day is held at knots, as `forecasting/knots.py` describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.forecasting.cells import Memberships
from bayeslgp.forecasting.kriging import Neighbours, TimeCovariance


@dataclass(frozen=True, kw_only=True)
class Usual:
    """A row per segment, or per fold and sensor while the model is cross-validated.

    Attributes:
        speed: Level plus profile.
        variance: Its posterior variance, averaged over the day.
        spread: The size of the segment's deviations, as a ratio to the typical sensor's.
        free: Its speed when traffic is light, which makes roads comparable.
    """

    speed: Annotated[np.ndarray, "segment", "knot"]
    variance: Annotated[np.ndarray, "segment"]
    spread: Annotated[np.ndarray, "segment"]
    free: Annotated[np.ndarray, "segment"]


@dataclass(frozen=True, kw_only=True)
class SensorCurves:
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
        ordinary_shift: The sd of a day's median residual over the spread, when nothing has changed.
        neighbours, memberships, time: The deviation's covariance.
    """

    curves: SensorCurves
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


@dataclass(frozen=True, kw_only=True)
class FewSensors:
    """Allows for how little a few sensors tell of other roads. Both factors near 1 as sensors are added.

    Attributes:
        inflation: Multiplies the Gaussian standard deviation.
        response_share: Multiplies the unsensed response.
    """

    inflation: float
    response_share: float


@dataclass(frozen=True, kw_only=True)
class NamedFeatures:
    names: tuple[str, ...]
    features: Annotated[np.ndarray, "feature", "case"]

    def features_named(self, names: Sequence[str]) -> np.ndarray:
        """(names, cases)."""
        if tuple(names) == self.names:
            return self.features
        return self.features[[self.names.index(name) for name in names]]


@dataclass(frozen=True, kw_only=True)
class CrossValidated(NamedFeatures):
    """A sample of the window's readings, each with the Gaussian forecast and the features of a fit that lacked it.

    `minute` is the time of day, and `horizon` is in steps. `latest` is the reading before, for a sensed road one step
    ahead, and otherwise NaN. `step` is the reading's place in the history, which release 2.0 did not save.
    """

    sensor: Annotated[np.ndarray, "case"]
    minute: Annotated[np.ndarray, "case"]
    horizon: Annotated[np.ndarray, "case"]
    observed: Annotated[np.ndarray, "case"]
    latest: Annotated[np.ndarray, "case"]
    mean: Annotated[np.ndarray, "case"]
    sd: Annotated[np.ndarray, "case"]
    free: Annotated[np.ndarray, "case"]
    step: Annotated[np.ndarray, "case"] | None = None
