"""What every predictor provides."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from bayeslgp.data.readings import Readings
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.forecasting.problem import Problem


class Learned:
    """A frozen record of what a learner found. A file names its `kind`, which therefore never changes meaning."""

    kind: ClassVar[str]


class Predictor(Learned, ABC):
    """One that forecasts from its own arrays, with no declaration."""

    @abstractmethod
    def predict(self, problem: Problem, readings: Readings, horizons: np.ndarray, rows: np.ndarray) -> Mixture:
        """The distribution of new readings, (rows, horizons, components).

        `readings` continue the problem's history and end at the origin; `horizons` count steps from there; `rows`
        are network rows.
        """
