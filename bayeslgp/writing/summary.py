"""A result's short summary, at the prompt and in a notebook."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape

import pandas as pd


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
