"""An impact, as users see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.arguments import require_count
from bayeslgp.errors import InputError
from bayeslgp.questions.estimating.idata import with_draws_as
from bayeslgp.questions.estimating.summaries import is_between
from bayeslgp.questions.impacts.study import Outcome
from bayeslgp.words import Summarised, Summary


@dataclass(frozen=True, kw_only=True)
class Measured:
    """All that an `Impact` is made of.

    Attributes:
        changes: `segment, start, group` of the roads in the `outcome`.
        by_hours: The same study at some hours of the day: its segments and its outcome.
        period: `hour`, `day` or `week`.
        controls: How many sensors were untouched throughout.
    """

    title: str
    unit: str
    level: float
    period: str
    controls: int
    changes: pd.DataFrame
    outcome: Outcome
    by_hours: Mapping[str, tuple[list[str], Outcome]]
    arviz_groups: Callable[[], dict[str, xr.Dataset]]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Impact(Summarised):
    """What a change did to each road, with its uncertainty. Made by `impact`.

    An `effect` is the median of its draws, in the unit of the statistic, and a `percent` is the same as a share of what
    was expected. Roads count equally where they are pooled. Intervals are central, at `level`.

    Examples:
        >>> change.table["segment"].tolist(), change.draws.dims
        (['s0', 's1', 'all'], ('draw', 'segment'))
    """

    # For the package's own use.
    found: Measured

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or left out, and any evidence against the study."""
        return self.found.notes

    @cached_property
    def table(self) -> pd.DataFrame:
        """`segment, effect, lower, upper, percent, percent_lower, percent_upper, expected`, with the row `all`.

        With `by_time` it has the column `hours` too.
        """
        found = self.found
        studies = {"all": (list(found.changes["segment"]), found.outcome), **found.by_hours}
        tables = {
            hours: self._rows(outcome, "segment", _each_and_all(ids)) for hours, (ids, outcome) in studies.items()
        }
        table = pd.concat(tables, names=["hours"]).reset_index("hours").reset_index(drop=True)
        hours = table.pop("hours")
        if found.by_hours:
            table.insert(1, "hours", hours)
        return self._described(table)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """`group, start, roads` and the columns of `table`: by group, and then by starting date.

        A group's `start` is blank unless its roads share one. A starting date's `group` is `from` and that date.
        """
        changes = self.found.changes
        dates = "from " + changes["start"].dt.strftime("%Y-%m-%d %H:%M").str.removesuffix(" 00:00")
        members = {
            name: rows
            for labels in (changes["group"], dates)
            for name, rows in changes.groupby(labels).indices.items()
            if name
        }
        table = self._rows(self.found.outcome, "group", members)
        starts = [changes["start"].iloc[rows].drop_duplicates() for rows in members.values()]
        table.insert(1, "start", pd.to_datetime([each.iloc[0] if len(each) == 1 else None for each in starts]))
        table.insert(2, "roads", [len(rows) for rows in members.values()])
        return self._described(table)

    @cached_property
    def events(self) -> pd.DataFrame:
        """`since, effect, lower, upper`, the same in per cent, `expected` and `roads`, by periods since the start.

        The first period of a change is 0. Those before it are predicted from still earlier ones, so their effects
        should be none. `attrs["period"]` says whether they are hours, days or weeks.
        """
        return self.over(1)

    @cached_property
    def draws(self) -> xr.DataArray:
        """Joint draws of the effects, by `draw` and `segment`."""
        values = self.found.outcome.effect
        coords = {"draw": np.arange(len(values)), "segment": self.found.changes["segment"].to_numpy(dtype=object)}
        return xr.DataArray(values, coords, name="effect", attrs={"units": self.found.unit})

    @cached_property
    def idata(self) -> xr.DataTree:
        """ArviZ data. `posterior` holds the draws as `effect`, beside the hyperparameters of the model of days."""
        return with_draws_as("effect", self.draws, self.found.arviz_groups())

    def over(self, periods: int) -> pd.DataFrame:
        """The table `events`, with several periods averaged in each row. `since` is then the first of them.

        Args:
            periods: How many to a row, such as 7 to turn days into weeks.

        Examples:
            >>> by_week = change.over(7)
        """
        require_count("periods", periods, 1, 10_000)
        events = self.found.outcome.events
        since, row = np.unique(events["since"] // periods * periods, return_inverse=True)
        shares = np.eye(len(since))[row] * events[["roads"]].to_numpy()
        roads = shares.max(axis=0).astype(int)
        shares /= shares.sum(axis=0)
        summary = self._summarised(self.found.outcome.event_draws @ shares, events["observed"].to_numpy() @ shares)
        return self._described(pd.DataFrame({"since": since, **summary, "roads": roads}))

    def chance(self, *, above: float | None = None, below: float | None = None, percent: bool = False) -> pd.DataFrame:
        """`segment, chance`, with the row `all`: the chance that the effect passes a size, or lies between two.

        Args:
            above: The least effect that counts.
            below: Only effects under this count.
            percent: Whether the sizes are in per cent, and not in the unit of the statistic.

        Examples:
            >>> slower_by_two = change.chance(below=-2)
        """
        if above is None and below is None:
            raise InputError("Name a size, with above=... or below=....")
        members = _each_and_all(list(self.found.changes["segment"]))
        draws, observed = _pooled(self.found.outcome, members)
        draws = _percent(draws, observed) if percent else draws
        passes = is_between(draws, above, below)
        return self._described(pd.DataFrame({"segment": list(members), "chance": passes.mean(axis=0)}))

    def sentence(self) -> str:
        """The pooled effect in words, for a report.

        Examples:
            >>> words = change.sentence()
        """
        found = self.found
        roads = "the changed road" if len(found.changes) == 1 else f"the {len(found.changes):,} changed roads"
        pooled = self.table.iloc[len(found.changes)]
        return (
            f"{found.title} on {roads} moved by {pooled['effect']:+.2f}"
            f"{found.unit and ' '}{found.unit} ({found.level:.0%} interval {pooled['lower']:+.2f} to "
            f"{pooled['upper']:+.2f}), or {pooled['percent']:+.1f}%, against {found.controls:,} untouched."
        )

    def _rows(self, outcome: Outcome, key: str, members: Mapping[str, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame({key: list(members), **self._summarised(*_pooled(outcome, members))})

    def _summarised(self, draws: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
        """Columns, from effects (draws, rows) and what was `observed` (rows,)."""
        level = self.found.level
        effects = np.quantile(draws, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0)
        columns = dict(zip(("effect", "lower", "upper"), effects))
        columns |= dict(zip(("percent", "percent_lower", "percent_upper"), _percent(effects, observed)))
        return columns | {"expected": observed - effects[0]}

    def _described(self, table: pd.DataFrame) -> pd.DataFrame:
        found = self.found
        table.attrs = {"statistic": found.title, "unit": found.unit, "level": found.level, "period": found.period}
        table.attrs |= {"controls": found.controls, "notes": list(found.notes)}
        return table

    def _summary(self) -> Summary:
        return Summary(
            title=self.sentence(), table=self.groups.drop(columns="start").set_index("group"), notes=self.notes
        )


def _each_and_all(segments: list[str]) -> dict[str, np.ndarray]:
    rows = np.arange(len(segments))
    return {**dict(zip(segments, rows[:, None])), "all": rows}


def _pooled(outcome: Outcome, members: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean effects (draws, sets) and observed values (sets,) of some sets of roads."""
    draws = np.column_stack([outcome.effect[:, rows].mean(axis=1) for rows in members.values()])
    return draws, np.array([outcome.observed[rows].mean() for rows in members.values()])


def _percent(effect: np.ndarray, observed: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return 100 * effect / np.abs(observed - effect)
