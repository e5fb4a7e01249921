"""Graphs from networkx, and OSMnx's in particular."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from bayeslgp.arguments import CrsLike
from bayeslgp.data.network import ends_of
from bayeslgp.readers.ledger import Ledger
from bayeslgp.readers.sheet import Sheet
from bayeslgp.readers.tables import Table, frame_table

if TYPE_CHECKING:
    import networkx as nx


def graph_table(graph: "nx.Graph", ledger: Ledger) -> tuple[Table, CrsLike | None]:
    """A row per edge. An undirected edge lists its nodes in no order, but OSMnx keeps them in `from` and `to`."""

    def place(node: Hashable) -> tuple[float, ...]:
        data = graph.nodes[node]
        pairs = [(data[x], data[y]) for x, y in (("x", "y"), ("lon", "lat"), ("longitude", "latitude")) if x in data]
        fallback = data.get("pos", node if isinstance(node, tuple) else (np.nan, np.nan))
        return tuple(float(value) for value in (pairs[0] if pairs else fallback)[:2])

    rows = []
    for tail, head, data in graph.edges(data=True):
        shape = data.get("geometry")
        shape = shapely.from_wkt(shape) if isinstance(shape, str) else shape
        kept = {key: value for key, value in data.items() if key not in ("from", "to", "u", "v", "osmid")}
        if not graph.is_directed():
            stated = (str(data.get("from")), str(data.get("to")))
            kept = {"oneway": "no"} | kept
            if stated == (str(head), str(tail)):
                tail, head = head, tail
            elif stated != (str(tail), str(head)) and str(kept["oneway"]).lower() in ("true", "yes", "1"):
                if shape is None:
                    kept["oneway"] = "no"
                elif _runs_towards(shape, place(tail)):
                    tail, head = head, tail
                ledger.note(
                    "The graph is undirected and its one-way edges have no `from` and `to`. They follow their "
                    "geometry, or run both ways if they have none. Give the directed graph to be sure."
                )
        if shape is None and np.isfinite([place(tail), place(head)]).all():
            shape = shapely.LineString([place(tail), place(head)])
        elif shape is not None and _runs_towards(shape, place(tail)):
            shape = shapely.reverse(shape)
        rows.append(kept | {"from_node": str(tail), "to_node": str(head), "geometry": shape})
    return frame_table(pd.DataFrame(rows)), graph.graph.get("crs")


def true_ends(sheet: Sheet, ledger: Ledger) -> Sheet:
    """In a layer saved from an undirected graph, the lines run from `from` to `to`, not from `u` to `v`."""
    u, v, tail, head = names = [sheet.named(name) for name in ("u", "v", "from", "to")]
    if not (u and v and tail and head):
        return sheet
    nodes = np.column_stack([sheet.text(name) for name in names])
    if (np.sort(nodes[:, :2]) != np.sort(nodes[:, 2:])).any():
        return sheet
    return sheet.with_role("from_node", tail).with_role("to_node", head)


def _runs_towards(shape: shapely.Geometry, place: tuple[float, ...]) -> bool:
    first, last = (np.hypot(*(end[0] - place)) for end in ends_of(np.array([shape])))
    return bool(last < first)
