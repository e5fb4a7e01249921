"""The sensors' readings with running summaries, each of which knows only the steps up to its own."""

from copy import copy as shallow_copy

import numpy as np

from bayeslgp.live.timing import Timing


class Past:
    """Arrays are (steps, copies × sensors), after `timing.memory` blank steps. Real data is one copy of the city, and
    each replica another.

    Args:
        speed, usual: (sensors, steps) readings with gaps, and their usual values.
        weight: (sensors, steps) multiples of the noise variance.
        day_median: (sensors, steps), as `day_medians` gives it.
        spread: (sensors,).

    Attributes:
        residual: The reading less the usual speed, with gaps.
        held: The same with each gap filled by the last residual, fading.
        total, count: Running sums of the residuals and of their number.
        city: (steps, copies) the mean of all sensors' residuals over their spreads.
    """

    def __init__(
        self,
        *,
        speed: np.ndarray,
        usual: np.ndarray,
        weight: np.ndarray,
        day_median: np.ndarray,
        spread: np.ndarray,
        timing: Timing,
    ) -> None:
        def laid_out(values: np.ndarray, blank: float) -> np.ndarray:
            padded = np.pad(values.astype(np.float32), ((0, 0), (timing.memory, 0)), constant_values=blank)
            return np.ascontiguousarray(padded.T)

        self.timing = timing
        self.sensors = len(speed)
        self.copies = 1
        self.spread = spread.astype(np.float32)
        self.speed = laid_out(speed, np.nan)
        self.usual = laid_out(usual, 0.0)
        self.weight = laid_out(weight, 1.0)
        self.day_median = laid_out(day_median, 0.0)
        self.residual = np.full_like(self.speed, np.nan)
        self.held = np.zeros_like(self.speed)
        self.total = np.zeros_like(self.speed)
        self.count = np.zeros_like(self.speed)
        self.city = np.zeros((len(self.speed), 1), dtype=np.float32)
        self._fading = np.float32(np.exp(-timing.interval / timing.tuning.silence_minutes))
        for step in range(speed.shape[1]):
            self.observe(step, self.speed[timing.memory + step])

    def copied(self, copies: int) -> "Past":
        twin = shallow_copy(self)
        vars(twin).update({name: np.tile(each, copies) for name, each in vars(self).items() if np.ndim(each) == 2})
        twin.copies = copies
        return twin

    def observe(self, step: int, speed: np.ndarray) -> None:
        """Take (copies × sensors,) readings as those of `step`. Later steps are stale until they are observed too."""
        now = self.timing.memory + step
        residual = speed - self.usual[now]
        is_seen = ~np.isnan(residual)
        known = np.where(is_seen, residual, np.float32(0))
        self.speed[now] = speed
        self.residual[now] = residual
        self.held[now] = np.where(is_seen, residual, self._fading * self.held[now - 1])
        self.total[now] = self.total[now - 1] + known
        self.count[now] = self.count[now - 1] + is_seen
        in_spreads = known.reshape(self.copies, -1) @ (1 / self.spread)
        self.city[now] = in_spreads / (is_seen.reshape(self.copies, -1).sum(axis=1) + 0.5)

    def readings_at(self, step: int) -> np.ndarray:
        """(copies, sensors)."""
        return self.speed[self.timing.memory + step].reshape(self.copies, self.sensors)

    def city_at(self, step: np.ndarray, copy: np.ndarray) -> np.ndarray:
        """All sensors' mean residual, in spreads. `step` and `copy` broadcast together."""
        return self.city[self.timing.memory + step, copy]

    def place(self, step: np.ndarray, copy: np.ndarray, sensor: np.ndarray) -> np.ndarray:
        """Flat positions for `take`. The three broadcast together."""
        return ((self.timing.memory + step) * self.copies + copy) * self.sensors + sensor

    def take(self, values: np.ndarray, place: np.ndarray, lag: int | np.ndarray = 0) -> np.ndarray:
        """One of this object's arrays, `lag` steps before each place."""
        return values.reshape(-1).take(place - lag * self.copies * self.sensors)

    def mean_residual(self, place: np.ndarray, steps: int) -> np.ndarray:
        """Over the latest `steps` up to each place, shrunk towards zero by half a reading."""
        total = self.take(self.total, place) - self.take(self.total, place, steps)
        count = self.take(self.count, place) - self.take(self.count, place, steps)
        return total / (count + np.float32(0.5))
