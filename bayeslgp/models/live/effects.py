"""What the covariates add to the usual speed."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np
import pandas as pd

from bayeslgp.data.covariates import Column, Covariates, wall_seconds
from bayeslgp.errors import InputError

# A value this share of the range beyond it is worth a note.
NOTABLY_BEYOND = 0.05
# An effect that varies through the day is linear between hours so far apart.
HOURS_APART = 4


@dataclass(frozen=True)
class Effect:
    """How a covariate enters `live`, where that is not in proportion to its value.

    Attributes:
        covariate: The name of its column.
        name: The effect's name, by default the covariate's. Its prior is `effect_NAME`.
        at_least: The effect is a step, from this value up.
        knots: The effect is smooth: linear between these values, or between so many of them, and level beyond.
        by: With `hour`, the effect varies smoothly through the day. It is reported at every fourth hour.

    Examples:
        >>> model = lgp.LiveModel(effects=[lgp.Effect("rain", name="wet", at_least=0.5)])
    """

    covariate: str
    _: KW_ONLY
    name: str | None = None
    at_least: float | None = None
    knots: int | Sequence[float] = ()
    by: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.knots, int):
            object.__setattr__(self, "knots", tuple(map(float, self.knots)))
        if self.by not in (None, "hour") or (self.by and self.knots):
            raise InputError(f"The effect of {self.covariate!r} can vary by='hour' alone, and then takes no knots.")
        if self.at_least is not None and self.knots:
            raise InputError(f"The effect of {self.covariate!r} is a step or smooth. Give at_least or knots, not both.")


@dataclass(frozen=True, kw_only=True)
class Regressor:
    """One function of a covariate. It is the covariate itself, clipped to `low` and `high`, unless either field says.

    Attributes:
        term: Its name in tables. The pieces of a smooth effect share an `effect`.
        level, at_least: It is 1 for this category, or from this value up, and otherwise 0.
        hour: It acts in full at this hour, and fades to nothing at the next ones.
        reference: Its value in the usual speed.
        fallback: Its value where the covariate has none.
        seen: The least and the greatest value of a number in the window.
        sd: Its own, in the window: how little is known of it in a hole.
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
    seen: tuple[float, ...] = ()
    sd: float = 0.0
    hour: int | None = None

    def clipped(self, values: np.ndarray) -> np.ndarray:
        return values if self.low is None or self.high is None else values.clip(self.low, self.high)

    def of(self, column: Column, given: np.ndarray) -> np.ndarray:
        """From the covariate's values, of any shape."""
        if self.level is not None:
            return given == column.levels.index(self.level)
        if self.at_least is not None:
            return given >= self.at_least
        return self.clipped(self.within(given) + self.excess(given))

    def within(self, given: np.ndarray) -> np.ndarray:
        """The nearest values in the range that was seen."""
        return given.clip(self.seen[0], self.seen[1]) if self.seen else given

    def excess(self, given: np.ndarray) -> np.ndarray:
        """How far values count beyond the range that was seen: in full at first, and never by more than that range."""
        if not self.seen or not (width := self.seen[1] - self.seen[0]):
            return np.zeros_like(given)
        return width * np.tanh((given - self.within(given)) / width)

    def values(self, covariates: Covariates, rows: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """Less the reference: (rows, times), or one row for all."""
        column = covariates[self.column]
        given = column.at(rows, seconds)
        return (np.where(np.isnan(given), self.fallback, self.of(column, given)) - self.reference) * self.share(seconds)

    def share(self, seconds: np.ndarray) -> np.ndarray | float:
        """How far it acts at these times."""
        if self.hour is None:
            return 1.0
        apart = np.abs((seconds / 3600 - self.hour + 12) % 24 - 12)
        return (1 - apart / HOURS_APART).clip(0)

    def error_sd(self, covariates: Covariates, rows: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """The same shape: the sd of the value that truly acts. Beyond what was seen, that is as large as the excess."""
        column = covariates[self.column]
        given = column.at(rows, seconds)
        sd = self.sd * column.is_hole(rows, seconds)
        if self.seen and self.at_least is None:
            # Of a smooth effect's pieces, only the outermost is extrapolated.
            within = self.within(given)
            sd = sd + np.where(self.clipped(within) == within, np.abs(self.excess(given)), 0.0)
        return sd * self.share(seconds)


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
        variance = np.einsum("jrt,jk,krt->rt", change, self.covariance, change)
        for regressor, coefficient in zip(self.regressors, self.coefficients[0]):
            variance = variance + (coefficient * regressor.error_sd(covariates, rows, seconds[1:])) ** 2
        return variance

    def notes_on(self, covariates: Covariates, rows: np.ndarray, times: pd.DatetimeIndex) -> list[str]:
        """On values that these times need, and that the table lacks or the fit never saw the like of."""
        seconds = wall_seconds(times)
        notes = []
        for name, regressor in {each.column: each for each in self.regressors}.items():
            notes += _notes_on_missing(covariates[name], rows, seconds)
            given = covariates[name].at(rows, seconds)
            beyond = np.nan_to_num(np.abs(given - regressor.within(given)))
            if (bounds := regressor.seen) and beyond.max() > NOTABLY_BEYOND * (bounds[1] - bounds[0]):
                notes.append(
                    f"The covariate {name!r} reaches {given.flat[beyond.argmax()]:g}, and the fit saw only "
                    f"{bounds[0]:g} to {bounds[1]:g}. Its effect is a guess there: it levels off, and intervals widen."
                )
        return notes


def _notes_on_missing(column: Column, rows: np.ndarray, seconds: np.ndarray) -> list[str]:
    last = pd.Timestamp(column.last_second, unit="s")
    has_holes = column.is_hole(rows, seconds).any()
    is_past_the_end = seconds.max() >= column.known_until if column.spacing else seconds.min() > column.last_second
    if is_past_the_end and not column.of_events:
        value = column.value[~np.isnan(column.value)][-1]
        held = "value" if column.by_segment or column.levels else f"value, {value:g},"
        then = " for some hours. After that it is unknown, and intervals widen" * bool(has_holes)
        return [f"The covariate {column.name!r} has no row after {last}, so its last {held} is taken to hold{then}."]
    if has_holes:
        return [f"The covariate {column.name!r} has no value at some of these times, so their intervals are wider."]
    return []
