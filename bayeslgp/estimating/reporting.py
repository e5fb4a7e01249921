"""From the periods that were modelled to those that are reported, in the statistic's own unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.estimating.periods import Period
from bayeslgp.estimating.statistics import Statistic

WORST = "max"
# With fewer readings than this beyond a percentile, the sample hardly shows the tail that it is about.
LEAST_IN_THE_TAIL = 4
# With fewer sensors than this, too little is known of how roads differ.
LEAST_SENSORS = 20


@dataclass(frozen=True, kw_only=True)
class Reported:
    """`members` holds, for each label, the modelled periods that it is the highest of."""

    labels: pd.Index | None
    members: list[list[int]]
    middles: pd.DatetimeIndex | None

    def combined(self, values: np.ndarray, how: np.ufunc) -> np.ndarray:
        """(..., reported periods, segments) from the same for the modelled ones."""
        if self.members == [[number] for number in range(values.shape[-2])]:
            return values
        return np.stack([how.reduce(values[..., each, :], axis=-2) for each in self.members], axis=-2)


def reported(periods: Sequence[Period], by: str | None, is_federal: bool) -> Reported:
    """The federal periods come with their highest. Split further `by` something, only the highest is given."""
    members: dict = {}
    for number, each in enumerate(periods):
        members.setdefault(each.label, []).append(number)
    if by in ("hour", "week", "month"):
        members = dict(sorted(members.items()))
    if by is None and is_federal:
        members[WORST] = list(range(len(periods)))
    middles = None
    if by in ("week", "month"):
        middles = pd.DatetimeIndex([periods[each[0]].day.mean() for each in members.values()])
    labels = pd.Index(list(members)) if by or is_federal else None
    return Reported(labels=labels, members=list(members.values()), middles=middles)


def cautions(used: np.ndarray, statistic: Statistic, shown: Reported) -> np.ndarray:
    """(reported periods, segments) words, from how many readings each modelled period `used`."""
    is_thin = (used > 0) & (used * (1 - statistic.percentile) < LEAST_IN_THE_TAIL)
    is_a_guess = (used == 0) & (used.any(axis=0).sum() < LEAST_SENSORS)
    words = np.full((len(shown.members), used.shape[1]), "", dtype=object)
    words[shown.combined(is_a_guess, np.logical_or)] = "few sensors"
    words[shown.combined(is_thin, np.logical_or)] = "few readings"
    return words
