"""What is usual on every segment: its level, profile and spread, with the doubt about them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY, grouped_mean
from bayeslgp.forecasters.base import Problem
from bayeslgp.forecasters.live.history import History, describe_history, noise_weights
from bayeslgp.forecasters.live.profile import (
    BIN_MINUTES,
    KNOTS_PER_DAY,
    TOLERANCE,
    Binned,
    Smoother,
    at_times,
    bin_window,
    profile_mean,
)
from bayeslgp.forecasters.live.traits import Trait
from bayeslgp.gp.conditional import SEGMENTS_PER_PASS
from bayeslgp.inference.trained import Trained
from bayeslgp.localize.tiles import Tiles, tiles

# Successive readings are alike, so about this many count as one independent value.
READINGS_PER_VALUE = 6


@dataclass(frozen=True)
class Background:
    """Each attribute has a row per segment.

    Attributes:
        usual: (segments, knots) level plus profile.
        doubt: The variance of `usual`.
        spread: The size of the segment's deviations relative to the typical sensor's.
        members, covariance: As `find_neighbours` returns them.
    """

    usual: np.ndarray
    doubt: np.ndarray
    spread: np.ndarray
    members: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Evidence:
    """The window's readings, summarised for the level and the profile. `law` is that of `count_law`."""

    problem: Problem
    law: np.ndarray

    @cached_property
    def history(self) -> History:
        return describe_history(self.problem.history, self.problem.calendar)

    @cached_property
    def speed(self) -> np.ndarray:
        return np.where(self.history.fold >= 0, self.problem.history.speed, np.nan)

    @cached_property
    def weight(self) -> np.ndarray:
        return noise_weights(self.problem.history, self.law)

    @cached_property
    def activity(self) -> np.ndarray:
        """(1, knots): the log of how much the average sensor tells per step. Quiet hours have wilder readings."""
        history, used = self.history, self.history.fold >= 0
        told = np.where(np.isnan(self.speed), 0.0, 1 / self.weight).mean(axis=0)
        knots = np.arange(KNOTS_PER_DAY) * MINUTES_PER_DAY / KNOTS_PER_DAY
        curves = []
        for day_type in (0, 1):
            steps = used & (history.weekend == day_type) if (history.weekend[used] == day_type).any() else used
            slot = np.unique(history.minute[steps] // BIN_MINUTES, return_inverse=True)[1]
            minute, mean = grouped_mean(np.stack([history.minute, told])[:, steps], slot, int(slot.max()) + 1)[0]
            curves.append(np.interp(knots, minute, np.log(mean + 0.01), period=MINUTES_PER_DAY))
        return np.concatenate(curves)[None]

    @cached_property
    def tiles(self) -> Tiles:
        return tiles(self.problem.places, self.problem.sensed)

    @cached_property
    def binned(self) -> Binned:
        return bin_window(self.speed, self.weight, self.history, self.problem.design)

    @cached_property
    def level(self) -> Trait:
        count = (~np.isnan(self.speed)).sum(axis=1)
        mean = np.nanmean(self.speed, axis=1, dtype=float)
        within = max(float(np.nanmean((self.speed - mean[:, None]) ** 2)), (0.02 * mean.mean()) ** 2, 1e-4)
        return Trait(self.problem, mean, within / np.maximum(count / READINGS_PER_VALUE, 1.0))

    def usual(self, cells: dict[str, Trained], thetas: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """`usual` and `doubt` of a `Background`."""
        design, sensed = self.problem.design, self.problem.sensed
        level, doubt = self.level.predict(cells["level"], thetas["level"], self.tiles, np.arange(len(design.rows)))
        usual = np.zeros((len(level), 2 * KNOTS_PER_DAY), dtype=np.float32)
        for tile_rows, sensors in self.tiles:
            smoother = Smoother(cells["profile"], thetas["profile"], self.binned.times, design.rows[sensed[sensors]])
            y, weight = self.binned.means(-1, sensors, level[sensed])
            near = smoother.preconditioner(y, weight)
            alpha = smoother.solve(y, weight, near, TOLERANCE)
            for rows in np.array_split(tile_rows, -(-len(tile_rows) // SEGMENTS_PER_PASS)):
                pieces = smoother.pieces(design.rows[rows])
                usual[rows] = level[rows, None] + profile_mean(pieces, alpha)
                doubt[rows] += smoother.doubt(design.rows[rows], pieces, near)
        return usual, doubt

    def out_of_fold(self, cells: dict[str, Trained], level: np.ndarray, rng: np.random.Generator) -> "OutOfFold":
        """Profiles from the window less each fold, given the sensors' `level`."""
        design, sensed = self.problem.design, self.problem.sensed
        folds = len(self.binned.total) - 1
        alone, doubt = self.level.leave_one_out(cells["level"], self.tiles)
        turn = rng.permutation(len(sensed)) % folds
        usual = np.zeros((folds, len(sensed), 2 * KNOTS_PER_DAY), dtype=np.float32)
        hidden = np.zeros_like(usual[0])
        for rows, sensors in self.tiles:
            inside = np.isin(sensed[sensors], rows)
            own, segments = sensors[inside], design.rows[sensed[sensors]]
            smoother = Smoother(cells["profile"], cells["profile"].mode.theta, self.binned.times, segments)
            pieces = smoother.pieces(segments[inside])
            for fold in range(folds):
                y, weight = self.binned.means(fold, sensors, level)
                near = smoother.preconditioner(y, weight)
                usual[fold, own] = level[own, None] + profile_mean(pieces, smoother.solve(y, weight, near))
                kept, away = turn[sensors] != fold, own[turn[own] == fold]
                hidden[away] = alone[away, None]
                if kept.any() and len(away):
                    others = Smoother(smoother.trained, smoother.theta, smoother.times, segments[kept])
                    near, across = (
                        others.preconditioner(y[kept], weight[kept]),
                        others.pieces(design.rows[sensed[away]]),
                    )
                    hidden[away] += profile_mean(across, others.solve(y[kept], weight[kept], near))
                    doubt[away] += others.doubt(design.rows[sensed[away]], across, near)
        return OutOfFold(self.history, usual, hidden, doubt, turn)


@dataclass(frozen=True)
class OutOfFold:
    """Profiles that have not seen what they are measured against.

    Attributes:
        usual: (folds, sensors, knots), each without that fold's days.
        hidden, doubt: (sensors, knots) and (sensors,), without the sensor and without the days of its `turn`.
    """

    history: History
    usual: np.ndarray
    hidden: np.ndarray
    doubt: np.ndarray
    turn: np.ndarray

    def expected(self) -> np.ndarray:
        """(sensors, steps) usual speed, each step from the profile that lacks it."""
        sensors, history = self.usual.shape[1], self.history
        rows = np.maximum(history.fold, 0) * sensors + np.arange(sensors)[:, None]
        return at_times(self.usual.reshape(-1, self.usual.shape[-1]), rows, history.minute, history.weekend)


def measure_spread(residual: np.ndarray) -> np.ndarray:
    """(2, sensors): the log size of each sensor's (sensors, steps) residuals over the typical, and its variance."""
    count = (~np.isnan(residual)).sum(axis=1)
    squares = np.nansum(residual.astype(float) ** 2, axis=1)
    typical = max(squares.sum() / count.sum(), 1e-6)
    size = 0.5 * np.log((squares + 2 * typical) / (count + 2))
    return np.stack([size - np.median(size), 1 / np.maximum(count / READINGS_PER_VALUE, 1.0)])
