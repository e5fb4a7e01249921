"""What a user says of the segments: their groups, their weights and their free-flow speeds."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from bayeslgp.arguments import PathLike
from bayeslgp.data.network import Network
from bayeslgp.errors import InputError
from bayeslgp.readers.columns import SPEED_UNITS, listing, plain, unit_of
from bayeslgp.readers.sensors import named_segments, read_groups
from bayeslgp.readers.values import match_ids, to_limits, to_numbers, to_text

EVERYTHING = "all"

type GroupsLike = PathLike | pd.DataFrame | pd.Series | Mapping[str, str]
# A column of the network, or numbers by segment.
type NumbersLike = str | pd.Series | Mapping[str, float]


@dataclass(frozen=True, kw_only=True)
class Groups:
    """`shares` is (groups, segments), and each of its rows adds up to 1."""

    names: list[str]
    shares: sp.csr_array

    def means(self, values: np.ndarray) -> np.ndarray:
        """(draws, periods, groups) from (draws, periods, segments)."""
        return np.array([(self.shares @ each.T).T for each in values])


def find_groups(network: Network, given: GroupsLike | None, weights: NumbersLike | None) -> Groups:
    """The group `all` comes first. A segment may be in several others, or in none."""
    members = _members(network, given)
    members = members[members["group"] != ""].drop_duplicates()
    if (members["group"] == EVERYTHING).any():
        raise InputError(f"The group {EVERYTHING!r} is always the whole network. Give yours another name.")
    number, names = pd.factorize(members["group"], sort=True)
    group = np.append(np.zeros(len(network), dtype=int), number + 1)
    row = np.append(np.arange(len(network)), network.segments.get_indexer(members["segment"]))
    weight = _weights(network, weights)[row]
    totals = np.bincount(group, weight)
    names = [EVERYTHING, *names]
    if not totals.all():
        raise InputError(
            f"All the weights in the group {names[totals.argmin()]!r} are zero. Leave it out, or weigh it."
        )
    return Groups(names=names, shares=sp.csr_array((weight / totals[group], (group, row)), (len(names), len(network))))


def speeds_by_segment(network: Network, given: NumbersLike) -> tuple[np.ndarray, str | None]:
    """(segments,) free-flow speeds with NaN where none is given, and any unit that their cells or heading state."""
    values = _by_segment(network, given, "free-flow speeds")
    # The file's own column still has the unit that the network's table has lost.
    if isinstance(given, str) and (name := network.source.get("columns", {}).get(values.name)):
        values = network.other_columns[name]
    speeds, unit, _ = to_limits(values)
    return speeds, unit or SPEED_UNITS.get(unit_of("speed_limit", values.name))


def person_miles(network: Network) -> pd.Series | None:
    """The weights of 23 CFR 490.513 for one occupancy, up to a factor, if the network has the segments' AADT."""
    names = {plain(name): name for name in network.other_columns}

    def numbers(name: str, otherwise: float) -> np.ndarray:
        if name not in names:
            return np.full(len(network), otherwise)
        return np.nan_to_num(to_numbers(network.other_columns[names[name]], False)[0], nan=otherwise)

    # NPMRDS's AADT is of both directions unless the road is one-way, and only the part on the highway system counts.
    vehicles = numbers("aadt", 0) * np.where(numbers("faciltype", 1) == 1, 1, 0.5) * numbers("nhspct", 100) / 100
    return pd.Series(vehicles * _weights(network, None), network.segments) if vehicles.any() else None


def _by_segment(network: Network, given: NumbersLike, what: str) -> pd.Series:
    if isinstance(given, str):
        return _column(network, given, what)
    values = pd.Series(given)
    named_segments(network, values.index)
    return values.set_axis(_ids(network, values.index)).reindex(network.segments)


def _weights(network: Network, given: NumbersLike | None) -> np.ndarray:
    if given is None:
        length = network.table.get("length_m", pd.Series(1.0, network.segments))
        return length.fillna(length.median()).fillna(1.0).to_numpy(dtype=float)
    weights, unreadable, _ = to_numbers(_by_segment(network, given, "weights"), False)
    if unreadable is not None or (weights < 0).any() or np.isinf(weights).any():
        raise InputError("The weights must be numbers that are not negative. Check them, or name another column.")
    if np.isnan(weights).any():
        raise InputError(f"Segment {network.segments[np.isnan(weights)][0]!r} has no weight. Give it one, or 0.")
    return weights


def _members(network: Network, given: GroupsLike | None) -> pd.DataFrame:
    """`segment, group` as text."""
    if given is None:
        return pd.DataFrame({"segment": [], "group": []}, dtype=str)
    if isinstance(given, os.PathLike) or (isinstance(given, str) and Path(given).is_file()):
        labels = read_groups(given, network)
    elif isinstance(given, str):
        labels = _column(network, given, "groups")
    elif isinstance(given, pd.DataFrame):
        if not {"segment", "group"} <= set(given):
            raise InputError(
                f"The table of groups has the columns {listing(list(given))}. Name them segment and group."
            )
        labels = given.set_index("segment")["group"]
    else:
        labels = pd.Series(given)
    named_segments(network, labels.index)
    return pd.DataFrame({"segment": _ids(network, labels.index), "group": to_text(labels)}, dtype=str)


def _ids(network: Network, given: pd.Index) -> pd.Index:
    return match_ids(pd.Index(to_text(pd.Series(given, dtype=object))), network.segments)


def _column(network: Network, name: str, what: str) -> pd.Series:
    columns = dict(network.other_columns.items()) | dict(network.table.items())
    for heading, values in columns.items():
        if plain(heading) == plain(name):
            return values
    raise InputError(f"The network has no column {name!r} for the {what}. Choose from: {listing(list(columns))}.")
