"""What a fit has learned of the roads, as the records that it saves. Speeds are in the unit of the readings.

A curve through the day is held at knots, as `knots.py` describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from bayeslgp.data.readings import Readings
from bayeslgp.data.window import MINUTES_PER_DAY
from bayeslgp.gp.solvers.vecchia import Neighbours, TimeCovariance
from bayeslgp.models.live.knots import at_times


@dataclass(frozen=True, kw_only=True)
class CountNoise:
    """A reading's noise variance, relative to the typical one's, is `constant + per_vehicle / count`."""

    constant: float = 1.0
    per_vehicle: float = 0.0

    def noise_weights(self, readings: Readings) -> np.ndarray:
        """(sensors, steps) multiples of the noise variance; 1 where the count is unknown."""
        if readings.count is None:
            return np.ones(readings.speed.shape)
        vehicles = np.maximum(readings.count, 1.0, dtype=float)
        return np.nan_to_num(self.constant + self.per_vehicle / vehicles, nan=1.0)


# The cells' labels.
GAUSSIAN_PARTS = ("level", "spread", "profile", "deviation")
EFFECTS = "effects"
NEAR = "response"
OWN = "own response"
FAR = "far response"
UNSENSED = "unsensed response"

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


@dataclass(frozen=True, kw_only=True)
class Usual:
    """A row per segment, or per fold and sensor while the model is cross-validated.

    Attributes:
        speed: Level plus profile.
        variance: Its posterior variance, averaged over the day.
        spread: The size of the segment's deviations, as a ratio to the typical sensor's.
        free: Its speed when traffic is light, which makes roads comparable.
        by_weekday: What each day of the week adds to that of its type, at half-hour knots from Monday on.
    """

    speed: Annotated[np.ndarray, "segment", "knot"]
    variance: Annotated[np.ndarray, "segment"]
    spread: Annotated[np.ndarray, "segment"]
    free: Annotated[np.ndarray, "segment"]
    by_weekday: Annotated[np.ndarray, "segment", "knot_of_the_week"] | None = None

    def at(self, rows: np.ndarray, minute: np.ndarray, weekend: np.ndarray, weekday: np.ndarray) -> np.ndarray:
        """The usual speed. The arguments broadcast together, and a negative `weekday` is no day in particular."""
        speed = at_times(self.speed, rows, minute, weekend)
        return speed if self.by_weekday is None else speed + self.weekday_effect(rows, minute, weekday)

    def weekday_effect(self, rows: np.ndarray, minute: np.ndarray, weekday: np.ndarray) -> np.ndarray:
        if self.by_weekday is None:
            return np.zeros(np.broadcast(rows, minute).shape)
        return (weekday >= 0) * at_times(self.by_weekday, rows, minute, np.maximum(weekday, 0), days=7)


@dataclass(frozen=True, kw_only=True)
class SensorCurves:
    """The sensors through the day, with a row per sensor, or per fold and sensor.

    Attributes:
        speed: The usual one.
        variability: The mean absolute departure from it.
        roughness: The mean absolute change between readings.
        median_excess: How far the median day lies above the usual speed, as it does where jams are occasional.
    """

    speed: Annotated[np.ndarray, "sensor", "knot"]
    variability: Annotated[np.ndarray, "sensor", "knot"]
    roughness: Annotated[np.ndarray, "sensor", "knot"]
    median_excess: Annotated[np.ndarray, "sensor", "half_hour_knot"]


@dataclass(frozen=True, kw_only=True)
class AlongTheRoad:
    """Each segment's next sensor downstream, the one after, and the same upstream; −1 for none.

    Then come the third to the sixth downstream, and the third upstream.
    """

    sensor: Annotated[np.ndarray, "segment", "place_along"]
    metres: Annotated[np.ndarray, "segment", "place_along"]


@dataclass(frozen=True, kw_only=True)
class Extremes:
    """How far things went in the window. What goes further is a change, of which the responses know nothing.

    Attributes:
        city_sd: Of the whole city's log speed over the usual, from one day to the next.
        run: The farthest that three readings in a row all lay from the usual speed, scaled to each sensor's scatter.
        silence: In steps, the longest that a sensor went without a reading.
        unseen: 1 at the times of day, of each type of day, at which the window has no reading at all.
    """

    city_sd: float
    run: Annotated[np.ndarray, "sensor"]
    silence: int
    unseen: Annotated[np.ndarray, "city", "knot"]


@dataclass(frozen=True, kw_only=True)
class Surroundings:
    """All that a forecast needs beside a segment's `Usual`.

    Attributes:
        free, spread: As in `Usual`, for the sensors.
        resolution: The gap between a sensor's typical reading and the next value that its feed ever gives.
        activity: The log of the average sensor's precision per step. Quiet hours have wilder readings.
        unsensed_error: The mean absolute error of the usual speed on a sensor that is hidden.
        ordinary_shift: The sd of a day's median residual when nothing has changed.
        neighbours, memberships, time: The deviation's covariance.
    """

    curves: SensorCurves
    free: Annotated[np.ndarray, "sensor"]
    spread: Annotated[np.ndarray, "sensor"]
    resolution: Annotated[np.ndarray, "sensor"]
    activity: Annotated[np.ndarray, "city", "knot"]
    unsensed_error: Annotated[np.ndarray, "city", "knot"]
    ordinary_shift: Annotated[np.ndarray, "sensor"]
    along: AlongTheRoad
    neighbours: Neighbours
    memberships: Memberships
    time: TimeCovariance
    extremes: Extremes


@dataclass(frozen=True, kw_only=True)
class FewSensors:
    """Allows for how little a few sensors tell of other roads. Both factors near 1 as sensors are added.

    Attributes:
        inflation: Multiplies the Gaussian standard deviation.
        response_share: Multiplies the unsensed response.
        scatter: A further sd, as a share of the usual speed, for differences between roads that no sensor has shown.
    """

    inflation: float
    response_share: float
    scatter: float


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
    ahead, and otherwise NaN. `step` is the reading's place in the history.
    """

    sensor: Annotated[np.ndarray, "case"]
    minute: Annotated[np.ndarray, "case"]
    horizon: Annotated[np.ndarray, "case"]
    observed: Annotated[np.ndarray, "case"]
    latest: Annotated[np.ndarray, "case"]
    mean: Annotated[np.ndarray, "case"]
    sd: Annotated[np.ndarray, "case"]
    free: Annotated[np.ndarray, "case"]
    step: Annotated[np.ndarray, "case"]
