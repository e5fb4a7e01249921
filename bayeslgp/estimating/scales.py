"""The scales on which a statistic is modelled, and on which its errors are about normal."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.estimating.linearised import Linearised


@dataclass(frozen=True, kw_only=True)
class Plain:
    """The statistic itself, which is never under `least`."""

    least: float = -np.inf

    def of(self, direct: Linearised) -> Linearised:
        return direct

    def back(self, draws: np.ndarray, highest: float) -> np.ndarray:
        """From this scale, in place. `highest` is the greatest direct estimate on it."""
        return np.maximum(draws, self.least, out=draws)


@dataclass(frozen=True, kw_only=True)
class Logarithm(Plain):
    """log(x − `least` + `margin`)."""

    least: float = 0.0
    margin: float = 0.0

    def of(self, direct: Linearised) -> Linearised:
        """The error has the variance of a log-normal with the same coefficient of variation."""
        above = direct.value - self.least + self.margin
        relative = np.maximum(direct.variance / above**2, 1e-12)
        return direct.mapped(np.log(above), np.sqrt(np.log1p(relative) / relative) / above)

    def back(self, draws: np.ndarray, highest: float) -> np.ndarray:
        # The exponential of Student's t has no mean, so no draw may pass e times the worst that was seen.
        np.exp(np.minimum(draws, highest + 1, out=draws), out=draws)
        draws += self.least - self.margin
        return np.maximum(draws, self.least, out=draws)
