"""The account of what a reader understood, assumed and dropped."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayeslgp.errors import InputError

EXAMPLE_ROWS = 10


@dataclass
class Ledger:
    """`describe` gives the `file`, the `row` there and the content of rows by position. Rows count from 1."""

    source: str
    facts: dict = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    dropped: list[dict] = field(default_factory=list)
    left_out: list[pd.DataFrame] = field(default_factory=list)
    describe: Callable[[np.ndarray], pd.DataFrame] = lambda at: pd.DataFrame({"row": at + 1})

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def drop(self, keep: np.ndarray, bad: np.ndarray | None, reason: str) -> None:
        """Clear `keep` where `bad`, and record it."""
        if bad is None or not (newly := keep & bad).any():
            return
        keep &= ~bad
        rows = self.describe(np.flatnonzero(newly))
        self.left_out.append(rows.assign(reason=pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [reason])))
        examples = sorted(set(rows["row"].head(EXAMPLE_ROWS).tolist()))
        self.dropped.append({"reason": reason, "count": len(rows), "first_rows": examples})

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
