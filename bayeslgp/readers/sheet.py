"""A table with its columns' roles: what a source's rules are given, and what they return."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from bayeslgp.arguments import CrsLike
from bayeslgp.readers.columns import ID_JOIN, parts_of, plain
from bayeslgp.readers.tables import Table
from bayeslgp.readers.values import distinct, to_numbers, to_text


@dataclass(frozen=True, kw_only=True)
class Sheet:
    """`found` holds each role's column, and `chosen` what the user said of them.

    Attributes:
        left_out: For each reason, a mask of the rows that the source itself says are no roads or measurements.
        crs: The coordinate system that the file states.
        offered: The covariates that a recognised download gives unless the user chooses others.
        ending: Those that it documents as being of the step before their time.
    """

    table: Table
    found: Mapping[str, str]
    chosen: Mapping[str, str]
    left_out: Mapping[str, np.ndarray] = field(default_factory=dict)
    crs: CrsLike | None = None
    offered: Sequence[str] | None = None
    ending: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.table.frame)

    def named(self, *spellings: str) -> str | None:
        """The first of these columns that the table has, whatever its case and punctuation."""
        return next((name for each in spellings for name in self.table.names if plain(name) == plain(each)), None)

    def text(self, name: str | None) -> pd.Series:
        """A column as trimmed text; blank where it has no value, or if there is no such column."""
        if name is None:
            return pd.Series("", self.table.frame.index, dtype=str)
        codes, values = distinct(self.table.frame[name])
        return pd.Series(np.append(to_text(values), "")[codes], self.table.frame.index, dtype=str, name=name)

    def numbers(self, name: str) -> np.ndarray:
        return to_numbers(self.table.frame[name], self.table.decimal_comma)[0]

    def ids(self) -> pd.Series:
        """The segment column, or the parts of an id joined. An id that lacks a part is blank."""
        first, *others = parts_of(self.found["segment"], self.table.names)
        if not others:
            return self.table.frame[first]
        parts = [self.text(name) for name in (first, *others)]
        return parts[0].str.cat(parts[1:], sep=ID_JOIN).where(np.all([part != "" for part in parts], axis=0), "")

    def is_open(self, role: str) -> bool:
        """Whether the user has not turned the role off."""
        return self.chosen.get(role) != ""

    def with_role(self, role: str, name: str, values: pd.Series | pd.Categorical | np.ndarray | None = None) -> Self:
        """With the column `name`, rewritten as any `values`, in that role; unless the user chose otherwise."""
        if role in self.chosen and self.found.get(role) != name:
            return self
        frame = self.table.frame if values is None else self.table.frame.copy().assign(**{name: values})
        table = replace(self.table, frame=frame, names=list(dict.fromkeys([*self.table.names, name])))
        return replace(self, table=table, found={**self.found, role: name})

    def with_station(self, name: str | None) -> Self:
        """With that column as the places where weather was measured, which are no segments."""
        if name is None or self.chosen.get("segment") == name:
            return self
        found = {role: each for role, each in self.found.items() if each != name}
        return replace(self, found=found | {"station": name})

    def without(self, rows: pd.Series | np.ndarray, reason: str) -> Self:
        return replace(self, left_out={**self.left_out, reason: np.asarray(rows, dtype=bool)})
