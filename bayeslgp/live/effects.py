"""What the covariates add to the usual speed."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import pandas as pd

from bayeslgp.data.covariates import Covariates, wall_seconds


@dataclass(frozen=True, kw_only=True)
class Regressor:
    """One function of a covariate. It is the covariate itself, clipped to `low` and `high`, unless either field says.

    Attributes:
        term: Its name in tables. The pieces of a smooth effect share an `effect`.
        level, at_least: It is 1 for this category, or from this value up, and otherwise 0.
        reference: Its value in the usual speed.
        fallback: Its value where the covariate has none.
    """

    term: str
    effect: str
    column: str
    level: str | None = None
    at_least: float | None = None
    low: float | None = None
    high: float | None = None
    reference: float = 0.0
    fallback: float = 0.0

    def clipped(self, values: np.ndarray) -> np.ndarray:
        return values if self.low is None or self.high is None else values.clip(self.low, self.high)

    def values(self, covariates: Covariates, rows: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """Less the reference: (rows, times), or one row for all."""
        column = covariates[self.column]
        given = column.at(rows, seconds)
        if self.level is not None:
            found = given == column.levels.index(self.level)
        else:
            found = self.clipped(given) if self.at_least is None else given >= self.at_least
        return np.where(np.isnan(given), self.fallback, found) - self.reference


@dataclass(frozen=True, kw_only=True)
class Effects:
    """Posterior moments, in speed per unit of each regressor. Kind 0 is the city's mean, which unsensed roads take."""

    regressors: tuple[Regressor, ...]
    coefficients: Annotated[np.ndarray, "kind", "regressor"]
    covariance: Annotated[np.ndarray, "regressor", "other_regressor"]
    kind: Annotated[np.ndarray, "segment"]

    def offset(self, covariates: Covariates | None, rows: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
        """(rows, times) in the unit of speed. With no covariates, every one is at its reference."""
        total = np.zeros((len(rows), len(times)))
        if covariates is None:
            return total
        for regressor, coefficients in zip(self.regressors, self.coefficients.T):
            total += coefficients[self.kind[rows], None] * regressor.values(covariates, rows, wall_seconds(times))
        return total

    def variance(
        self, covariates: Covariates, rows: np.ndarray, times: pd.DatetimeIndex, remembered: np.ndarray
    ) -> np.ndarray:
        """(rows, times after the first) of the offset's error.

        The first time is the origin, whose readings make up for a share, `remembered` (times − 1,), of its own error.
        """
        seconds = wall_seconds(times)
        values = np.array(np.broadcast_arrays(*(each.values(covariates, rows, seconds) for each in self.regressors)))
        change = values[..., 1:] - remembered * values[..., :1]
        return np.einsum("jrt,jk,krt->rt", change, self.covariance, change)


def note_on_future(covariates: Covariates | None, times: pd.DatetimeIndex) -> list[str]:
    """The rule for values that a forecast needs and the table lacks."""
    notes = []
    for column in covariates.columns if covariates else ():
        last = pd.Timestamp(int(column.second.max()), unit="s")
        if wall_seconds(times).max() >= column.known_until or (not column.spacing and times.min() > last):
            held = "value" if column.by_segment or column.levels else f"value, {column.value[-1]:g},"
            notes.append(f"The covariate {column.name!r} has no row after {last}, so its last {held} is taken to hold.")
    return notes
