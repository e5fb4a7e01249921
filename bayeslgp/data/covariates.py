"""What is known beside the speeds, such as the weather or roadworks. A value holds until the next row's."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
import pandas as pd

from bayeslgp.arguments import TableSource

EVERY_SEGMENT = -1
NO_CATEGORY = "(none)"
# Later than any time, in seconds.
_SPAN = 2**34


def wall_seconds(times: pd.DatetimeIndex) -> np.ndarray:
    return times.as_unit("s").asi8


@dataclass(frozen=True, kw_only=True)
class Column:
    """One covariate's rows, sorted by network `row` and then by `second` on the city's clock.

    Attributes:
        value: A number, 0 or 1 for a flag, or the position among `levels`. NaN begins a hole.
        spacing: The seconds between rows where they are regular, and otherwise 0.
        of_events: Whether it comes from a list of events, before and between which nothing happens.
        is_optional: Whether it merely came with a download, and may be left out if it can have no effect.
        unit: Any that its cells state.
    """

    name: str
    is_flag: bool
    levels: tuple[str, ...]
    spacing: int
    row: Annotated[np.ndarray, "entry"]
    second: Annotated[np.ndarray, "entry"]
    value: Annotated[np.ndarray, "entry"]
    of_events: bool = False
    is_optional: bool = False
    unit: str = ""

    @property
    def by_segment(self) -> bool:
        return bool((self.row != EVERY_SEGMENT).any())

    @property
    def last_second(self) -> int:
        """Of the last row that has a value."""
        return int(self.second[~np.isnan(self.value)].max())

    @property
    def known_until(self) -> int:
        """The end of the last row's own period. An irregular table of events has no end."""
        return self.last_second + self.spacing if self.spacing else _SPAN

    def at(self, rows: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """(rows, times), or one row for all; NaN before the first value and in holes."""
        entry = self._entries(rows, seconds)
        return np.where(entry >= 0, self.value[entry], np.nan)

    def is_hole(self, rows: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """The same shape: where rows should have come and did not."""
        entry = self._entries(rows, seconds)
        return (entry >= 0) & np.isnan(self.value[entry])

    def _entries(self, rows: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """The one in force, or −1 before the first. The later of an own and a shared one holds."""
        keys = self.row.astype(np.int64) * _SPAN + self.second

        def latest(row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            place = np.searchsorted(keys, row[:, None].astype(np.int64) * _SPAN + seconds, "right") - 1
            found = (place >= 0) & (self.row[place] == row[:, None])
            return np.where(found, place, -1), np.where(found, self.second[place], -_SPAN)

        shared, since = latest(np.array([EVERY_SEGMENT]))
        if not self.by_segment:
            return shared
        entries = np.repeat(shared, len(rows), axis=0)
        listed = np.isin(rows, self.row)
        own, own_since = latest(rows[listed])
        entries[listed] = np.where(own_since >= since, own, shared)
        return entries

    def updated(self, newer: "Column") -> "Column":
        """With `newer` in force from its first row on, for each segment that it lists."""
        levels = tuple(dict.fromkeys([*self.levels, *newer.levels]))
        value = newer.value
        if levels:
            positions = np.append(pd.Index(levels).get_indexer(newer.levels), np.nan)
            value = positions[np.nan_to_num(value, nan=-1).astype(int)]
        first = pd.Series(newer.second).groupby(newer.row).min()
        # A shared row speaks for every segment.
        kept = self.second < first.reindex(self.row, fill_value=first.get(EVERY_SEGMENT, _SPAN)).to_numpy()
        row, second, value = (
            np.append(old[kept], new)
            for old, new in ((self.row, newer.row), (self.second, newer.second), (self.value, value))
        )
        order = np.lexsort((second, row))
        return replace(self, levels=levels, row=row[order], second=second[order], value=value[order])


@dataclass(frozen=True, kw_only=True)
class CovariateRecipe:
    """The options of `read_covariates`."""

    use: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    ending: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    recorded_in: str | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    time_format: str | None = None
    encoding: str | None = None
    decimal: str | None = None

    @property
    def stated(self) -> list[str]:
        return [name for name, value in vars(self).items() if value not in (None, (), {})]


@dataclass(frozen=True, kw_only=True)
class Covariates:
    """The `recipe` also serves any newer table whose first line is one of the `headers`."""

    columns: tuple[Column, ...]
    notes: tuple[str, ...] = ()
    recipe: CovariateRecipe = field(default_factory=CovariateRecipe)
    headers: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __getitem__(self, name: str) -> Column:
        return self.columns[self.names.index(name)]


@dataclass(frozen=True, eq=False)
class CovariateTable:
    """Covariates with the options by which they are read. Made by `read_covariates`, and given as `covariates`.

    Attributes:
        summary: A row for each: its `kind`, its `values`, the `segments` that it names, its `first` and `last` time,
            the minutes between its rows as `every`, its `holes`, and its `cover` of the readings' steps.
        notes: What was assumed or dropped.
        left_out: Each row that was dropped: its `file`, `row` and `reason`.

    Examples:
        >>> table = lgp.read_covariates(weather, network, readings)
        >>> list(table.summary.index)
        ['rain']
    """

    source: TableSource = field(repr=False)
    recipe: CovariateRecipe = field(repr=False)
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    left_out: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)


type CovariatesLike = CovariateTable | TableSource
