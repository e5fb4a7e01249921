"""Lists of segments: those that a model may see, and others that a user names or weights."""

import csv
import os
import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from bayeslgp.arguments import PathLike, SegmentsLike, SensorsLike
from bayeslgp.data.network import Network, among
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import Roles, listing
from bayeslgp.readers.layout import known_among
from bayeslgp.readers.ledger import Ledger, naming
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.tables import TextOptions, as_text, find_members, read_table
from bayeslgp.readers.text import as_utf_8
from bayeslgp.readers.values import match_ids, to_text


def choose_sensors(network: Network, sensors: SensorsLike | None, seed: int) -> pd.Index:
    """Ids in the network's order, from None (all), a fraction, a file of ids or the ids themselves."""
    if sensors is None:
        return network.segments
    if isinstance(sensors, int | float | np.number):
        if not 0 < float(sensors) <= 1:
            raise InputError(f"The share of sensors is {sensors}. Give a fraction above 0 and up to 1, such as 0.4.")
        count = max(1, round(float(sensors) * len(network)))
        return network.segments[np.sort(np.random.default_rng(seed).permutation(len(network))[:count])]
    return network.segments[among(network.segments, named_segments(network, sensors, "sensors"))]


def named_segments(network: Network, given: SegmentsLike, kind: str = "segments") -> pd.Index:
    """Distinct ids in the order given, from a file of them or the ids themselves."""
    source = f"The list of {kind}"
    if isinstance(given, str) and given in network.segments and not Path(given).is_file():
        given = [given]
    if isinstance(given, str | os.PathLike):
        if not Path(given).is_file():
            raise InputError(f"There is no file {given}. Give a file of segment ids, one a line.")
        source = str(given)
        lines = as_utf_8(Path(given).read_bytes()).decode(errors="replace").splitlines()
        given = [text for line in lines if (text := line.strip().strip('",;\t '))]
        given = given[1:] if given and given[0].lower() in ("segment", "sensor", "id") else given
        if any(re.search("[,;\t]", line) for line in given) and not known_among(given, network.segments).all():
            given = _ids_in_a_table(lines, network.segments)
    ids = match_ids(pd.Index(to_text(pd.Series(list(given), dtype=object))), network.segments)
    unknown = ids.difference(network.segments)
    if len(unknown) or not len(ids):
        found = f"names {unknown[0]!r}, which is not in the network" if len(unknown) else "is empty"
        raise InputError(f"{source} {found}. Use the network's ids, such as {network.segments[0]!r}.")
    return ids.unique()


def _ids_in_a_table(lines: list[str], known: pd.Index) -> list[str]:
    """Of the column that its header names as the ids, or else that holds most of them. One line is a list."""
    delimiter = max(",;\t", key="".join(lines[:5]).count)
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter) if any(row)]
    if len(rows) == 1 and known_among(listed := list(filter(None, rows[0])), known).all():
        return listed
    columns = list(zip_longest(*rows, fillvalue=""))
    if named := Roles(("segment",), {}).assign(rows[0], "The list").get("segment"):
        cells = columns[rows[0].index(named)][1:]
    else:
        cells = max(columns, key=lambda column: known_among(list(set(column)), known).sum())
        cells = cells if known_among(cells[:1], known).all() else cells[1:]
    return list(filter(None, cells))


def read_weights(path: PathLike, network: Network) -> pd.Series:
    """By segment, from a table of ids and a column named `weight`, or just one other."""
    return _read_column(path, network, "weight", Sheet.numbers)


def read_groups(path: PathLike, network: Network) -> pd.Series:
    """The same for the text of a column named `group`. A segment may come several times."""
    return _read_column(path, network, "group", Sheet.text)


def _read_column(path: PathLike, network: Network, name: str, read: Callable[[Sheet, str], np.ndarray]) -> pd.Series:
    ledger = Ledger(str(path))
    roles = Roles(("segment",), {})
    with naming(ledger.source):
        table = read_table(find_members(path)[0], roles, as_text, TextOptions(), ledger)
        sheet = Sheet(table=table, found=roles.assign(table.names, ledger.source), chosen={})
        others = [each for each in table.names if each not in sheet.found.values()]
        if "segment" not in sheet.found or not (sheet.named(name) or len(others) == 1):
            raise InputError(f"Its columns are {listing(table.names)}. Name them segment and {name}.")
        ids = match_ids(pd.Index(to_text(sheet.ids()), dtype=str), network.segments)
        return pd.Series(np.asarray(read(sheet, sheet.named(name) or others[0])), ids)[ids != ""]
