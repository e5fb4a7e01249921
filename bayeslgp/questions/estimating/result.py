"""An estimate, as users see it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayeslgp.arguments import require_count
from bayeslgp.data.network import Network
from bayeslgp.errors import InputError
from bayeslgp.questions.estimating import summaries
from bayeslgp.questions.estimating.groups import Groups
from bayeslgp.questions.estimating.idata import with_draws_as
from bayeslgp.words import Summarised, Summary

UNRELIABLE_FROM = 1.5
MOST_SHOWN_GROUPS = 12


@dataclass(frozen=True, kw_only=True)
class Found:
    """All that an `Estimate` is made of.

    Attributes:
        name, title, when: The statistic's name, its name in words, and the days and hours that it is of.
        unit, speed_unit: That of the statistic, and that of the readings.
        periods: Their labels, or None for a single period.
        middles: Of each period's days, if the periods are weeks or months.
        draws: (draws, periods, segments).
        columns: `direct`, `readings`, `sensed` and `caution`, (periods, segments) each.
        arviz_groups: Gives the hyperparameters' `posterior` and any `sample_stats`.
    """

    name: str
    title: str
    when: str
    unit: str
    speed_unit: str | None
    level: float
    lower_is_worse: bool
    network: Network
    groups: Groups
    periods: pd.Index | None
    middles: pd.DatetimeIndex | None
    draws: np.ndarray
    columns: dict[str, np.ndarray]
    arviz_groups: Callable[[], dict[str, xr.Dataset]]
    notes: tuple[str, ...]

    @property
    def periods_in_words(self) -> list[str]:
        assert self.periods is not None
        if isinstance(self.periods, pd.DatetimeIndex):
            return list(self.periods.strftime("%b %Y" if self.periods.is_month_start.all() else "from %d %b %Y"))
        return [f"{each:02d}:00" if self.periods.name == "hour" else str(each) for each in self.periods]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Summarised):
    """A statistic for every segment, with its uncertainty. Made by `estimate`.

    Where there are several periods, every table has the column `period` too. Intervals are central, at `level`.

    Examples:
        >>> peak.table.shape[0], peak.draws.dims
        (48, ('draw', 'segment'))
    """

    # For the package's own use.
    found: Found

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, set aside or left out."""
        return self.found.notes

    @cached_property
    def table(self) -> pd.DataFrame:
        """`segment, mean, sd, lower, upper, direct, readings, sensed, caution`.

        `direct` is the plain statistic of the segment's own `readings`. `caution` is blank unless `health` doubts
        the segment's sensor, whose readings are kept.
        """
        return self._by_segment(summaries.moments(self.found.draws, self.found.level) | self.found.columns)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """`group, mean, sd, lower, upper`, of each group's weighted mean."""
        return self._by_group(self._group_draws)

    @cached_property
    def draws(self) -> xr.DataArray:
        """Joint draws by `draw` and `segment`, and by `period` if there are several."""
        found = self.found
        coords = {"draw": np.arange(len(found.draws)), "segment": found.network.segments.to_numpy(dtype=object)}
        values = found.draws[:, 0] if found.periods is None else found.draws.swapaxes(1, 2)
        coords |= {} if found.periods is None else {"period": found.periods.to_numpy()}
        return xr.DataArray(values, coords, name=found.name, attrs={"units": found.unit})

    @cached_property
    def idata(self) -> xr.DataTree:
        """ArviZ data. `posterior` holds the draws as `estimate`, beside the hyperparameters of the segments' level."""
        return with_draws_as("estimate", self.draws, self.found.arviz_groups())

    def ranks(self, top: int = 10) -> pd.DataFrame:
        """`segment, rank, lower, upper, p_top` for every segment, worst first.

        The worst are the slowest by speed, and the highest by any other statistic.

        Args:
            top: `p_top` is the chance of being among so many of the worst.

        Examples:
            >>> slowest = peak.ranks(top=5).head(5)
        """
        require_count("top", top, 1, 10**7)
        found = self.found
        table = self._by_segment(
            summaries.rank_summary(-found.draws if found.lower_is_worse else found.draws, top, found.level)
        )
        table.attrs["top"] = top
        return table.iloc[np.lexsort((table["rank"], table.index // len(found.network)))].reset_index(drop=True)

    def chance(self, *, above: float | None = None, below: float | None = None) -> pd.DataFrame:
        """`segment, chance`: the chance that the statistic passes a threshold, or lies between two.

        Args:
            above: The least value that counts, in the unit of the statistic. For LOTTR the default is the federal 1.5.
            below: Only values under this count.

        Examples:
            >>> under_30 = peak.chance(below=30)
        """
        return self._by_segment({"chance": self._passes(above, below).mean(axis=0)})

    def share(self, *, above: float | None = None, below: float | None = None) -> pd.DataFrame:
        """`group, mean, sd, lower, upper`: the share of each group's weight on segments that pass a threshold.

        Args:
            above: The least value that counts, in the unit of the statistic. For LOTTR the default is the federal 1.5.
            below: Only values under this count.

        Examples:
            >>> slow_share = peak.share(below=30)
        """
        return self._by_group(self.found.groups.means(self._passes(above, below)))

    def trend(self) -> pd.DataFrame:
        """`group, slope, lower, upper`: each group's change a year, for an estimate by week or month.

        From two years on, a yearly wave is fitted beside the line. With less, the slope includes the seasons.

        Examples:
            >>> city, long = lgp.simulate_city(24, days=35)
            >>> slopes = lgp.estimate(city, long, by="week").trend()
        """
        found = self.found
        if found.middles is None:
            raise InputError("A trend needs an estimate by week or by month. Give by='month'.")
        slopes = summaries.slope_draws(self._group_draws, found.middles, np.random.default_rng(0))
        lower, slope, upper = np.quantile(slopes, [(1 - found.level) / 2, 0.5, (1 + found.level) / 2], axis=0)
        table = pd.DataFrame({"group": found.groups.names, "slope": slope, "lower": lower, "upper": upper})
        seasonal = [] if summaries.has_seasons(found.middles) else ["Under two years, a slope includes the seasons."]
        table.attrs = self._attributes | {"notes": [*self.notes, *seasonal]}
        return table

    @cached_property
    def _group_draws(self) -> np.ndarray:
        return self.found.groups.means(self.found.draws)

    @property
    def _attributes(self) -> dict[str, object]:
        return {
            "statistic": self.found.title,
            "unit": self.found.unit,
            "level": self.found.level,
            "notes": list(self.notes),
        }

    def _passes(self, above: float | None, below: float | None) -> np.ndarray:
        if above is None and below is None:
            if self.found.name != "lottr":
                raise InputError("Name a threshold, with above=... or below=....")
            above = UNRELIABLE_FROM
        return summaries.is_between(self.found.draws, above, below)

    def _by_segment(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        table = summaries.keyed("segment", self.found.network.segments, self.found.periods, columns)
        table.attrs = self._attributes
        return table

    def _by_group(self, draws: np.ndarray) -> pd.DataFrame:
        found = self.found
        table = summaries.keyed("group", found.groups.names, found.periods, summaries.moments(draws, found.level))
        table.attrs = self._attributes
        return table

    def _summary(self) -> Summary:
        found = self.found
        facts = {
            "of": found.when,
            "segments": f"{len(found.network):,}, of which {found.columns['sensed'].any(axis=0).sum():,} are sensed",
        }
        facts["intervals"] = f"{found.level:.0%}, from {len(found.draws):,} joint draws"
        shown = self.groups.set_index(["group"] if found.periods is None else ["group", "period"])
        shown = shown if len(shown) <= MOST_SHOWN_GROUPS else shown.loc[["all"]].head(MOST_SHOWN_GROUPS)
        return Summary(
            title=found.title + (f" ({found.unit})" if found.unit else ""), facts=facts, table=shown, notes=found.notes
        )
