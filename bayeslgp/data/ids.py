"""Looking up and ordering segment ids."""

import re

import numpy as np
import pandas as pd


def among(ids: pd.Index | pd.Series, known: pd.Index) -> np.ndarray:
    """Like `ids.isin(known)`, but through the index's own hash table, which matters on a whole city."""
    return (known if known.is_unique else known.unique()).get_indexer(ids) >= 0


def in_natural_order(ids: pd.Index) -> pd.Index:
    """Sorted with numbers by their value, so that s2 comes before s10."""

    def key(text: str) -> tuple[list[str | int], str]:
        return [int(part) if number % 2 else part for number, part in enumerate(re.split(r"([0-9]+)", text))], text

    return pd.Index(sorted(ids, key=key), dtype=ids.dtype, name=ids.name)
