"""Whether the column that names a network's segments is the one that its readings use."""

import numpy as np
import pandas as pd

from bayeslgp.data.network import Network
from bayeslgp.errors import InputError
from bayeslgp.readers.directions import REVERSE_SUFFIX
from bayeslgp.readers.layout import known_among
from bayeslgp.readers.values import distinct, to_text

# In a network's account of its file, where nothing but their order names the segments.
NUMBERED = "ids_are_row_numbers"


def require_no_better_ids(network: Network, ids: pd.Index) -> None:
    """Row numbers match any small numbers, and would put each sensor on another road without a word."""
    if network.source.get(NUMBERED) and (name := column_holding(network, ids)):
        own = network.source["columns"].get("segment", "")
        raise InputError(
            f"The network's segments are named by row number, but its column {name!r} holds the readings' ids. Give "
            f"--column segment={name}, or --column segment={own} if the readings do go by row number."
        )


def column_holding(network: Network, ids: pd.Index) -> str | None:
    """Another column of the network's file that has at least half of the `ids`, and no fewer than its own ids have."""
    least = max(known_among(ids, network.segments).mean(), 0.5)
    taken = set(network.source.get("columns", {}).values())
    for name, column in network.other_columns.items():
        values = pd.Index(to_text(distinct(column)[1]), dtype=str).unique()
        # Each direction of a street repeats its row.
        could_be_ids = name not in taken and 4 * len(values) > len(network)
        if not could_be_ids or known_among(ids, values).mean() < least:
            continue
        if not np.array_equal(to_text(column), network.segments.str.removesuffix(REVERSE_SUFFIX)):
            return str(name)
    return None
