"""Which roads each row of covariates is about."""

import re

import numpy as np
import pandas as pd

from bayeslgp.data.covariates import EVERY_SEGMENT
from bayeslgp.data.network import Network
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import plain
from bayeslgp.readers.layout import known_among
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.values import match_ids
from bayeslgp.writing.words import some_of


def with_stations(sheet: Sheet, network: Network) -> Sheet:
    """A column that is named like a station's, and holds no id of the network, is one of weather stations."""
    name = sheet.found.get("segment")
    is_named_so = name and plain(name).startswith(("station", "site", "location"))
    if is_named_so and not known_among(sheet.text(name).unique(), network.segments).any():
        return sheet.with_station(name)
    return sheet


def keep_one_station(sheet: Sheet, names: list[str], keep: np.ndarray, ledger: Ledger) -> None:
    """The one with most values in the columns `names`."""
    if "station" not in sheet.found or not keep.any():
        return
    station = sheet.text(sheet.found["station"])
    values = sum((sheet.text(name) != "" for name in names), pd.Series(0, station.index))
    counts = values[keep].groupby(station[keep], sort=False).sum()
    others = f", which has the most values of {len(counts)}," * (len(counts) > 1)
    ledger.note(f"The station {counts.idxmax()!r}{others} is no segment, so its values hold everywhere.")
    ledger.drop(keep, (station != counts.idxmax()).to_numpy(), "another station")


def rows_on_roads(sheet: Sheet, network: Network, keep: np.ndarray, ledger: Ledger) -> pd.Series:
    """The network's row for each kept row of the sheet, by its position there. A cell may list several segments."""
    number, cells = pd.factorize(sheet.text(sheet.found.get("segment")))
    is_one_id = known_among(cells, network.segments)
    lists = [[cell] if is_one else re.split(r"\s*[;,|\s]\s*", cell) for cell, is_one in zip(cells, is_one_id)]
    ids = pd.Series(lists).explode()
    row = network.segments.get_indexer(match_ids(pd.Index(ids, dtype=str), network.segments))
    is_everywhere = (cells == "")[ids.index]
    if (is_unknown := (row < 0) & ~is_everywhere & (ids != "").to_numpy()).any():
        if not (row >= 0).any():
            raise InputError(
                f"None of its segments, such as {cells[ids.index[is_unknown][0]]!r}, is in the network. Use the "
                "network's ids, or give --column segment= for values that hold everywhere."
            )
        ledger.note(f"The segments {some_of(ids[is_unknown].unique())} are not in the network, and are left out.")
    known = pd.Series(np.where(is_everywhere, EVERY_SEGMENT, row), ids.index, name="row")[(row >= 0) | is_everywhere]
    ledger.drop(keep, ~np.isin(number, known.index), "a segment that is not in the network")
    return pd.DataFrame({"cell": number})[keep].join(known, on="cell")["row"].astype(int)
