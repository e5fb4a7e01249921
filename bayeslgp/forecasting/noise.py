"""How a reading's noise depends on the vehicles behind it."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.data.readings import Readings


@dataclass(frozen=True, kw_only=True)
class CountLaw:
    """A reading's noise variance, relative to the typical one's, is `constant + per_vehicle / count`."""

    constant: float = 1.0
    per_vehicle: float = 0.0

    def noise_weights(self, readings: Readings) -> np.ndarray:
        """(sensors, steps) multiples of the noise variance; 1 where the count is unknown."""
        if readings.count is None:
            return np.ones(readings.speed.shape)
        vehicles = np.maximum(readings.count, 1.0, dtype=float)
        return np.nan_to_num(self.constant + self.per_vehicle / vehicles, nan=1.0)
