"""What chosen roads would have done had nothing changed: their usual speed, and what untouched roads did meanwhile."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from bayeslgp.gp.solvers.dense import DenseConditional

# Fewer untouched roads than this say too little about how far roads drift apart.
LEAST_PLACEBO_ROADS = 15
# A road's own scatter between days is pooled with so many days of the typical road's.
BORROWED_DAYS = 3
PRIOR_HOURS = 24


@dataclass(frozen=True, kw_only=True)
class Departures:
    """Sums by (units, hours) of readings less what was expected of them, and the readings' counts."""

    total: np.ndarray
    count: np.ndarray
    spread: np.ndarray

    def pooled(self) -> "Departures":
        total, count = (each.sum(axis=0, keepdims=True) for each in (self.total, self.count))
        return Departures(total=total, count=count, spread=self.spread.mean(keepdims=True))

    @staticmethod
    def joined(parts: list["Departures"]) -> "Departures":
        total, count, spread = (np.concatenate(each) for each in zip(*((p.total, p.count, p.spread) for p in parts)))
        return Departures(total=total, count=count, spread=spread)


@dataclass(frozen=True, kw_only=True)
class Panel:
    """Hourly mean residuals, in the unit of speed and 0 at gaps, of the changed sensors and then the controls.

    Attributes:
        covariance: Of those means, by the deviation's kernels.
        before: (hours,) true until the change.
    """

    residual: np.ndarray
    count: np.ndarray
    spread: np.ndarray
    covariance: np.ndarray
    changed: int
    before: np.ndarray

    def departures(self, groups: list[np.ndarray]) -> list[Departures]:
        """For the changed sensors, for each control as if it had been changed instead, and then for each group."""
        controls = np.arange(self.changed, len(self.residual))
        sets = [np.arange(self.changed), *controls[:, None], *(controls[group] for group in groups)]
        singly = np.zeros_like(self.residual)
        together = [np.zeros_like(self.residual[group]) for group in groups]
        is_heard = self.count[controls] > 0
        patterns, pattern_of_hour = np.unique(is_heard.T, axis=0, return_inverse=True)
        # A silent control tells nothing, so each hour is kriged from those that have readings in it.
        for number, pattern in enumerate(patterns):
            hours = np.flatnonzero(pattern_of_hour == number)
            heard = controls[pattern]
            if not len(heard):
                continue
            given = DenseConditional(self.covariance[np.ix_(heard, heard)])
            values = self.residual[np.ix_(heard, hours)].T
            singly[: self.changed, hours] = self.covariance[: self.changed, heard] @ given.solve(values).T
            singly[np.ix_(heard, hours)] = (values - given.leave_out(values)[0]).T
            position = np.cumsum(pattern) - 1
            for group, kriged in zip(groups, together):
                at = position[group[pattern[group]]]
                kriged[np.ix_(pattern[group], hours)] = (values[:, at] - given.without(values, at)[0]).T
        sums = self.residual[controls].sum(axis=0)
        found = []
        for rows, kriged in zip(sets, [singly[: self.changed], *singly[controls, None], *together]):
            among = rows[rows >= self.changed]
            others = is_heard.sum(axis=0) - (self.count[among] > 0).sum(axis=0)
            city = (sums - self.residual[among].sum(axis=0)) / np.maximum(others, 1)
            # With every control silent, nothing says what would have happened in that hour.
            is_compared = (others > 0) | (len(among) == len(controls))
            found.append(self._less(rows, kriged, city, self.count[rows] * is_compared))
        return found

    def _less(self, rows: np.ndarray, kriged: np.ndarray, city: np.ndarray, count: np.ndarray) -> Departures:
        """How far each road follows its neighbours, and not just the whole city, is learned before the change."""
        local = kriged - city
        left = self.residual[rows] - kriged
        weight = self.before * count / np.maximum(count.max(axis=1, keepdims=True), 1)
        squares = (weight * local**2).sum(axis=1) * (1 + PRIOR_HOURS / np.maximum(weight.sum(axis=1), 1))
        error = left - ((weight * local * left).sum(axis=1) / (squares + 1e-9))[:, None] * local
        return Departures(total=count * error, count=count, spread=self.spread[rows])


def compare(
    chosen: Departures, placebos: Departures | None, day: np.ndarray, used: np.ndarray, level: float
) -> np.ndarray:
    """(units, 3): the effect and its interval. `day` (hours,) is negative before the change; only `used` hours count.

    The standard error comes from the scatter between earlier days. Roads also drift in ways that no earlier day
    shows, so the interval spans as many of those errors as would have held zero for that share of the `placebos`.
    """
    every = Departures.joined([chosen, *([placebos] if placebos else [])])
    days = np.unique(day[used])
    total, count = (each @ (used & (day == days[:, None])).T for each in (every.total, every.count))
    with np.errstate(divide="ignore", invalid="ignore"):
        (before, share_before), (after, share_after) = (
            (total[:, side].sum(axis=1) / (n := count[:, side].sum(axis=1)), (count[:, side] ** 2).sum(axis=1) / n**2)
            for side in (days < 0, days >= 0)
        )
        total = total[:, days < 0]
        count = count[:, days < 0]
        freedom = np.maximum(1 / share_before - 1, 0)
        squares = ((total - count * before[:, None]) ** 2).sum(axis=1) / (count**2).sum(axis=1) / share_before
        relative = (squares / freedom / every.spread**2)[freedom > 0.5]
        typical = np.median(relative) * every.spread**2 if len(relative) else np.nan
        variance = (squares + BORROWED_DAYS * typical) / (freedom + BORROWED_DAYS)
        effect = after - before
        error = np.sqrt(variance * (share_before + share_after))
        own = len(chosen.total)
        scores = np.abs(effect / error)[own:]
    scores = np.sort(scores[np.isfinite(scores)])
    freedom = np.maximum(freedom[:own], 1)
    multiple = stdtrit(freedom, (1 + level) / 2)
    if len(scores) >= LEAST_PLACEBO_ROADS:
        # Past the levels that so few placebos can show, the tail is taken to be Student's.
        shown = min(level, len(scores) / (len(scores) + 2))
        multiple = (
            np.quantile(scores, shown, method="weibull") * stdtrit(4, (1 + level) / 2) / stdtrit(4, (1 + shown) / 2)
        )
    return effect[:own, None] + (multiple * error[:own])[:, None] * [0, -1, 1]
