"""The sensors' readings with running summaries, each of which knows only the steps up to its own."""

from copy import copy as shallow_copy

import numpy as np

# One more than any feature looks back, so that the step before the first may be an origin.
LONGEST_LAG = 37
# A silent sensor's last residual fades by this factor in each step.
FADING = np.float32(0.9)


class Past:
    """Arrays are (steps, copies × sensors). A replica of the city is one copy, and real data has just one.

    Args:
        speed, usual, weight: (sensors, steps) readings with gaps, their usual values and their noise weights.
        day_median: (sensors, steps), as `day_medians` gives it.
        spread: (sensors,).
    """

    def __init__(
        self,
        speed: np.ndarray,
        usual: np.ndarray,
        weight: np.ndarray,
        day_median: np.ndarray,
        spread: np.ndarray,
    ) -> None:
        def laid_out(values: np.ndarray, blank: float) -> np.ndarray:
            padded = np.pad(values.astype(np.float32), ((0, 0), (LONGEST_LAG, 0)), constant_values=blank)
            return np.ascontiguousarray(padded.T)

        self.sensors, self.copies, self.spread = len(speed), 1, spread.astype(np.float32)
        self.speed, self.usual = laid_out(speed, np.nan), laid_out(usual, 0.0)
        self.weight, self.day_median = laid_out(weight, 1.0), laid_out(day_median, 0.0)
        self.residual = np.full_like(self.speed, np.nan)
        self.held, self.total, self.count = np.zeros((3, *self.speed.shape), dtype=np.float32)
        self.city = np.zeros((len(self.speed), 1), dtype=np.float32)
        for step in range(speed.shape[1]):
            self.observe(step, self.speed[LONGEST_LAG + step])

    def copied(self, copies: int) -> "Past":
        twin = shallow_copy(self)
        vars(twin).update({name: np.tile(each, copies) for name, each in vars(self).items() if np.ndim(each) == 2})
        twin.copies = copies
        return twin

    def observe(self, step: int, speed: np.ndarray) -> None:
        """Take (copies × sensors,) readings as those of `step`. Later steps are stale until they are observed too."""
        now = LONGEST_LAG + step
        self.speed[now] = speed
        residual = self.residual[now] = speed - self.usual[now]
        seen = residual == residual
        known = np.where(seen, residual, np.float32(0))
        self.held[now] = np.where(seen, residual, FADING * self.held[now - 1])
        self.total[now], self.count[now] = self.total[now - 1] + known, self.count[now - 1] + seen
        by_copy = self.copies, self.sensors
        self.city[now] = known.reshape(by_copy) @ (1 / self.spread) / (seen.reshape(by_copy).sum(axis=1) + 0.5)

    def latest(self, step: int) -> np.ndarray:
        """(copies, sensors) the readings of `step`."""
        return self.speed[LONGEST_LAG + step].reshape(self.copies, self.sensors)

    def place(self, step: np.ndarray, copy: np.ndarray, sensor: np.ndarray) -> np.ndarray:
        """Positions for `take`."""
        return ((step + LONGEST_LAG) * self.copies + copy) * self.sensors + sensor

    def take(self, values: np.ndarray, place: np.ndarray, lag: int | np.ndarray = 0) -> np.ndarray:
        """One of this object's arrays, `lag` steps before each place."""
        return values.reshape(-1).take(place - lag * self.copies * self.sensors)

    def mean_residual(self, place: np.ndarray, steps: int) -> np.ndarray:
        """Over the latest `steps`, shrunk a little towards zero."""
        total, count = (self.take(each, place) - self.take(each, place, steps) for each in (self.total, self.count))
        return total / (count + np.float32(0.5))
