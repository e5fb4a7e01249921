"""One road that a file draws as several rows, and one row that must become several roads."""

import numpy as np
import pandas as pd
import shapely

from bayeslgp.data.graph import SNAP_METRES
from bayeslgp.data.network import ends_of, to_metres
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.shapes import joined
from bayeslgp.readers.sheet import Sheet
from bayeslgp.words import some_of


def join_pieces(keep: np.ndarray, given: pd.DataFrame, shapes: np.ndarray, sheet: Sheet, ledger: Ledger) -> None:
    """Where the lines of one id and period meet end to end, make its first row the whole road and drop the others."""
    rows = np.flatnonzero(keep & (shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING))
    rows = rows[given.index[rows].duplicated(keep=False)]
    keys = [given.index[rows], sheet.text(sheet.found.get("period")).to_numpy()[rows]]
    whole = []
    for _, alike in pd.Series(rows).groupby(keys):
        own = alike.to_numpy()[~pd.Index(shapely.to_wkb(shapes[alike])).duplicated()]
        if len(own) < 2 or not _form_a_chain(in_metres := to_metres(shapes[own], shapes[own])):
            continue
        line, is_whole = joined(shapely.multilinestrings(shapes[own]), shapely.multilinestrings(in_metres))
        if is_whole:
            _describe_the_whole(given, own, shapes[own], line, shapely.length(in_metres).sum())
            shapes[own[0]] = line
            keep[alike[1:]] = False
            whole.append(given.index[own[0]])
    if whole:
        ledger.note(f"The rows of {some_of(whole)} share an id and meet end to end, so each is joined into one road.")


def cut_at(vertices: np.ndarray, way: np.ndarray, is_cut: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lines from `vertices` (vertices, 2) of numbered ways, with the positions of each one's first and last vertex."""
    # A vertex at a cut ends one piece and starts the next.
    twice = np.repeat(np.arange(len(way)), 1 + is_cut)
    starts = (np.diff(twice, prepend=-1) == 0) | (np.diff(way[twice], prepend=-1) > 0)
    return (
        shapely.linestrings(vertices[twice], indices=np.cumsum(starts) - 1),
        twice[starts],
        twice[np.roll(starts, -1)],
    )


def is_inner(way: np.ndarray) -> np.ndarray:
    """(vertices,): neither the first nor the last of its `way`."""
    return (way == np.append(-1, way[:-1])) & (way == np.append(way[1:], -1))


def _form_a_chain(lines: np.ndarray) -> bool:
    """With two loose ends and no fork. A road's two directions have no loose end."""
    ends = np.vstack(ends_of(lines))
    reach = min(SNAP_METRES, shapely.length(lines).min() / 2)
    meeting = (np.linalg.norm(ends[:, None] - ends, axis=2) <= reach).sum(axis=1)
    return bool(meeting.max() == 2 and (meeting == 1).sum() == 2)


def _describe_the_whole(
    given: pd.DataFrame, rows: np.ndarray, pieces: np.ndarray, line: shapely.Geometry, drawn: float
) -> None:
    """Give the first of the `rows` the length and the nodes of the whole `line`."""
    if "length_m" in given:
        stated = given["length_m"].to_numpy()[rows]
        # Each row may state its own length, or the road's.
        length = min(stated.sum(), stated[0], key=lambda metres: abs(metres - drawn))
        given.iloc[rows[0], given.columns.get_loc("length_m")] = length
    if "from_node" in given:
        ends = np.vstack(ends_of(pieces))
        nodes = given[["from_node", "to_node"]].to_numpy()[rows].T.ravel()
        for name, place in zip(("from_node", "to_node"), ends_of(np.array([line]))):
            given.iloc[rows[0], given.columns.get_loc(name)] = nodes[np.abs(ends - place).sum(axis=1).argmin()]
