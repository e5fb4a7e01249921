"""Quantities, lists and a result's summary, as a reader would say them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import pandas as pd


def duration(minutes: float) -> str:
    """Such as `25 minutes`, `3.5 hours` or `16 days`."""
    size, unit = (1, "minute") if minutes < 120 else (60, "hour") if minutes < 2880 else (1440, "day")
    count = round(float(minutes) / size, 1 if minutes < 10 * size else 0)
    return f"{count:,g} {unit}{'s' * (count != 1)}"


def speed_in(value: float, unit: str | None) -> str:
    return f"{value:.0f} {unit}" if unit else f"{value:.0f}"


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def some_of(names: Iterable[object], most: int = 5) -> str:
    quoted = [repr(str(name)) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")


@dataclass(frozen=True, kw_only=True)
class Summary:
    title: str
    facts: Mapping[str, str] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    notes: Sequence[str] = ()

    def text(self) -> str:
        width = max(map(len, self.facts), default=0)
        lines = [self.title, *(f"  {name:<{width}}  {value}" for name, value in self.facts.items())]
        lines += [] if self.table is None else [self.table.to_string(float_format="{:.3f}".format)]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def html(self) -> str:
        left = 'style="text-align: left"'
        facts = "".join(
            f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(v)}</td></tr>" for k, v in self.facts.items()
        )
        table = "" if self.table is None else self.table.to_html(float_format="{:.3f}".format, border=0)
        notes = "".join(f"<p><small>{escape(note)}</small></p>" for note in self.notes)
        return f"<div><strong>{escape(self.title)}</strong><table>{facts}</table>{table}{notes}</div>"


class Summarised(ABC):
    """A result that shows its summary, as text or in a notebook."""

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    @abstractmethod
    def _summary(self) -> Summary: ...
