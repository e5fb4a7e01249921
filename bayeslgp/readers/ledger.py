"""The account of what a reader understood, assumed and dropped."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from bayeslgp.errors import InputError

EXAMPLE_ROWS = 10


@dataclass
class Ledger:
    source: str
    facts: dict = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    dropped: list[dict] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def drop(self, keep: np.ndarray, bad: np.ndarray | None, reason: str, rows: np.ndarray | None = None) -> None:
        """Clear `keep` where `bad`, and record it. Rows count from 1 below the header; `rows` renumbers from 0."""
        if bad is None or not (newly := keep & bad).any():
            return
        keep &= ~bad
        first = np.flatnonzero(newly)[:EXAMPLE_ROWS]
        examples = sorted({int(row) + 1 for row in (first if rows is None else rows[first])})
        self.dropped.append({"reason": reason, "count": int(newly.sum()), "first_rows": examples})

    def all_notes(self) -> tuple[str, ...]:
        counts = "; ".join(f"{each['count']:,} with {each['reason']}" for each in self.dropped)
        return (*self.notes, *([f"Left out of {self.source}: {counts}."] if counts else []))

    def account(self) -> dict:
        return {"file": self.source, **self.facts, "dropped": self.dropped}


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the file's name in front of any error that lacks it."""
    try:
        yield
    except InputError as error:
        if source not in str(error):
            error.args = (f"{source}: {error}",)
        raise
