"""What is known beside the speeds, such as the weather or roadworks. A value holds until the next row's."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd

EVERY_SEGMENT = -1
# Later than any time, in seconds.
_SPAN = 2**34


def wall_seconds(times: pd.DatetimeIndex) -> np.ndarray:
    return times.as_unit("s").asi8


@dataclass(frozen=True, kw_only=True)
class Column:
    """One covariate's rows, sorted by network `row` and then by `second` on the city's clock.

    Attributes:
        value: A number, 0 or 1 for a flag, or the position among `levels`.
        spacing: The seconds between rows where they are regular, and otherwise 0.
    """

    name: str
    is_flag: bool
    levels: tuple[str, ...]
    spacing: int
    row: Annotated[np.ndarray, "entry"]
    second: Annotated[np.ndarray, "entry"]
    value: Annotated[np.ndarray, "entry"]

    @property
    def by_segment(self) -> bool:
        return bool((self.row != EVERY_SEGMENT).any())

    @property
    def known_until(self) -> int:
        """The end of the last row's own period. An irregular table of events has no end."""
        return int(self.second.max()) + self.spacing if self.spacing else _SPAN

    def at(self, rows: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """(rows, times), or one row for all; NaN before the first value. The later of an own and a shared row holds."""
        keys = self.row.astype(np.int64) * _SPAN + self.second

        def held(row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            place = np.searchsorted(keys, row[:, None].astype(np.int64) * _SPAN + seconds, "right") - 1
            found = (place >= 0) & (self.row[place] == row[:, None])
            return np.where(found, self.value[place], np.nan), np.where(found, self.second[place], -_SPAN)

        shared, since = held(np.array([EVERY_SEGMENT]))
        if not self.by_segment:
            return shared
        values = np.repeat(shared, len(rows), axis=0)
        listed = np.isin(rows, self.row)
        own, own_since = held(rows[listed])
        values[listed] = np.where(own_since >= since, own, shared)
        return values

    def updated(self, newer: "Column") -> "Column":
        """With `newer` in force from its first row on, for each segment that it lists."""
        levels = tuple(dict.fromkeys([*self.levels, *newer.levels]))
        value = pd.Index(levels).get_indexer(newer.levels)[newer.value.astype(int)] if levels else newer.value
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
class Covariates:
    columns: tuple[Column, ...]
    notes: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __getitem__(self, name: str) -> Column:
        return self.columns[self.names.index(name)]
