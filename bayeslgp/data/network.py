"""The road network: directed segments with their places and side information."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from bayeslgp.arguments import NetworkSource
from bayeslgp.data import graph
from bayeslgp.errors import InputError

if TYPE_CHECKING:
    import geopandas as gpd
    import networkx as nx


ENDPOINTS = ["from_x", "from_y", "to_x", "to_y"]
NUMBERS = ("length_m", "lanes", "speed_limit", "reference_speed")
CATEGORIES = ("direction", "oneway", "road_type", "road")
COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"]
MAX_SEGMENTS = 1_000_000
# Names that derived columns, groups of inputs and terms take, so that no feature of a user's may.
RESERVED = {*ENDPOINTS, *NUMBERS, *CATEGORIES, "segment", "block", "x", "y", "from_node", "to_node", "degree"}
RESERVED |= {"betweenness", "street", "carriageway", "from", "to", "link", "midpoint", "heading", "clock", "minute"}
RESERVED |= {"weekend", "half", "time", "area", "start", "end", "own", "constant", "geometry", "noise"}


@dataclass(frozen=True, kw_only=True)
class Version:
    """A segment's length from the date `since`, which is as its file wrote it."""

    segment: str
    since: str
    metres: float


@dataclass(frozen=True, eq=False)
class Network:
    """Directed road segments, or point sensors. Made by `read_network`.

    Attributes:
        table: One row per segment, indexed by its id: node numbers, endpoints in metres and side information.
        geometry: Shapely lines or points in longitude and latitude, one per row of `table`; or all None.
        features: The columns of `table` that serve as side information. `degree` stands for both ends.
        timezone: The city's clock, where the file names it.
        notes: What was assumed, derived or dropped.

    Examples:
        >>> len(network), network.segments[0]
        (48, 's0')
    """

    table: pd.DataFrame = field(repr=False)
    geometry: np.ndarray = field(repr=False)
    features: tuple[str, ...]
    timezone: str | None = None
    notes: tuple[str, ...] = ()
    source: dict = field(default_factory=dict, repr=False)
    dropped: tuple[pd.DataFrame, ...] = field(default=(), repr=False)
    versions: tuple[Version, ...] = field(default=(), repr=False)
    # The file's columns as they were, by segment. An estimate may group or weigh by them.
    other_columns: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def segments(self) -> pd.Index:
        """The segment ids, as text."""
        return self.table.index

    @property
    def left_out(self) -> pd.DataFrame:
        """Each row of the file that is no segment: its `file`, `row`, `segment` and `reason`."""
        return pd.concat(
            [*self.dropped] or [pd.DataFrame(columns=["file", "row", "segment", "reason"])], ignore_index=True
        )

    def to_geodataframe(self) -> "gpd.GeoDataFrame":
        """Return `table` with its geometry, in longitude and latitude.

        Examples:
            >>> ring = network.to_geodataframe().query("road_type == 'ring'")
        """
        import geopandas as gpd

        return gpd.GeoDataFrame(self.table.copy(), geometry=self.geometry, crs=4326)

    def to_networkx(self) -> "nx.MultiDiGraph":
        """Return the directed graph, with each edge keyed by its segment id.

        Examples:
            >>> network.to_networkx().number_of_edges()
            48
        """
        import networkx as nx

        edges = self.table.reset_index()
        return nx.from_pandas_edgelist(edges, "from_node", "to_node", True, nx.MultiDiGraph, edge_key="segment")


type NetworkLike = Network | NetworkSource


def is_placed(network: Network) -> bool:
    return network.geometry[0] is not None


def require_places(network: Network, purpose: str) -> None:
    if not is_placed(network):
        raise InputError(
            f"The segments in {network.source.get('file', 'the network')} have no coordinates, which {purpose} needs. "
            "Give a network that has them, such as the agency's shapefile."
        )


def are_points(network: Network) -> bool:
    return bool((shapely.get_type_id(network.geometry) == shapely.GeometryType.POINT).all())


def midpoints(network: Network) -> np.ndarray:
    """Return (segments, 2) metres."""
    ends = network.table[ENDPOINTS].to_numpy()
    return (ends[:, :2] + ends[:, 2:]) / 2


def headings(network: Network) -> np.ndarray:
    """(segments, 2) unit vectors of travel, from the endpoints or else the stated direction; zero if neither tells."""
    ends = network.table[ENDPOINTS].to_numpy()
    step = ends[:, 2:] - ends[:, :2]
    length = np.linalg.norm(step, axis=1, keepdims=True)
    bearing = np.radians(stated_bearings(network))
    stated = np.nan_to_num(np.column_stack([np.sin(bearing), np.cos(bearing)]))
    return np.where(length > 0, step / np.maximum(length, 1e-9), stated)


def stated_bearings(network: Network) -> np.ndarray:
    """Degrees from north of each `direction`; NaN where it is no point of the compass."""
    direction = network.table.get("direction", pd.Series("", network.segments))
    return direction.map({name: 45.0 * turn for turn, name in enumerate(COMPASS)}).to_numpy(dtype=float)


def positions(network: Network, segments: Iterable[str | int]) -> np.ndarray:
    """Return the row of each segment id, refusing ids that the network lacks."""
    ids = [segments] if isinstance(segments, str) else [str(segment) for segment in segments]
    rows = network.segments.get_indexer(ids)
    if not len(rows):
        raise InputError("The list of segments is empty. Name at least one.")
    if (rows < 0).any():
        unknown = ids[int(np.argmin(rows))]
        raise InputError(f"Segment {unknown!r} is not in the network. Use its ids, such as {network.segments[0]!r}.")
    return rows


def to_metres(geometry: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Project longitude and latitude onto a plane centred on the geometries `around`."""
    import pyproj

    lon, lat = np.radians(shapely.get_coordinates(around)).T
    centre = np.degrees(np.arctan2(np.sin(lon).mean(), np.cos(lon).mean()))
    plane = pyproj.Proj(proj="aeqd", lon_0=round(centre, 2), lat_0=round(np.degrees(lat.mean()), 2), ellps="WGS84")
    return shapely.transform(geometry, plane, interleaved=False)


def ends_of(geometry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last vertex of each geometry, (geometries, 2) each."""
    vertices = shapely.get_coordinates(geometry)
    counts = shapely.get_num_coordinates(geometry)
    last = np.cumsum(counts) - 1
    return vertices[last - counts + 1], vertices[last]


def compass(step: np.ndarray) -> np.ndarray:
    """Name the nearest of N, E, S and W for displacements of shape (n, 2); blank where there is none."""
    quadrant = np.round(np.arctan2(step[:, 0], step[:, 1]) / (np.pi / 2)).astype(int) % 4
    return np.where(step.any(axis=1), np.array(list("NESW"))[quadrant], "")


def build_network(
    given: pd.DataFrame, geometry: np.ndarray, extra: Sequence[str] = (), notes: Sequence[str] = ()
) -> Network:
    """Derive nodes and features for clean directed segments.

    `given` is indexed by segment id, with numbers as floats and categories as text, blank where unknown.
    """
    if len(given) > MAX_SEGMENTS:
        raise InputError(f"The network has {len(given):,} segments; the limit is {MAX_SEGMENTS:,}. Clip it to a city.")
    placed = geometry[0] is not None
    projected = to_metres(geometry, geometry) if placed else geometry
    # Segments with no coordinates all lie at the origin, so that no distance tells them apart.
    ends = np.hstack(ends_of(projected)) if placed else np.zeros((len(given), len(ENDPOINTS)))
    table = pd.DataFrame(ends, index=given.index.rename("segment"), columns=ENDPOINTS)
    for name in (*NUMBERS, *CATEGORIES, *extra):
        if name in given:
            table[name] = given[name].to_numpy()

    if placed and shapely.length(projected).any():
        _derive_line_features(table, given, projected)
    elif not placed and _has_nodes(given):
        table["from_node"], table["to_node"] = _stated_nodes(given)
    else:
        table["from_node"] = table["to_node"] = np.arange(len(table))

    candidates = dict.fromkeys([*NUMBERS, "degree", "betweenness", *CATEGORIES, *extra])
    features = tuple(name for name in candidates if _varies(table, name))
    if not placed:
        notes = [*notes, "The segments have no coordinates."]
    unused = [name for name in candidates if name not in features]
    if unused:
        notes = [*notes, f"Side information that is absent or constant is not used: {', '.join(unused)}."]
    return Network(table=table, geometry=geometry, features=features, notes=tuple(notes))


def _has_nodes(given: pd.DataFrame) -> bool:
    return {"from_node", "to_node"} <= set(given) and bool((given[["from_node", "to_node"]] != "").all(axis=None))


def _stated_nodes(given: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Numbered in the order of the ids, since betweenness samples its sources by number."""
    ordered = given.iloc[given.index.get_indexer(in_natural_order(given.index))]
    nodes_seen = pd.Index(pd.concat([ordered["from_node"], ordered["to_node"]]).unique())
    return nodes_seen.get_indexer(given["from_node"]), nodes_seen.get_indexer(given["to_node"])


def _derive_line_features(table: pd.DataFrame, given: pd.DataFrame, projected: np.ndarray) -> None:
    start, end = ends_of(projected)
    tail, head = _stated_nodes(given) if _has_nodes(given) else graph.snap_nodes(start, end)
    table["from_node"] = tail
    table["to_node"] = head

    stated = table.get("length_m", pd.Series(np.nan, index=table.index))
    table["length_m"] = np.where(stated > 0, stated, shapely.length(projected))
    nodes = int(max(tail.max(), head.max())) + 1
    derived = {
        "direction": compass(end - start),
        "oneway": np.where(np.isin(head * nodes + tail, tail * nodes + head), "no", "yes"),
    }
    for name, values in derived.items():
        table[name] = np.where(table[name] != "", table[name], values) if name in table else values
    degree = np.bincount(np.concatenate([tail, head])).astype(float)
    table["from_degree"] = degree[tail]
    table["to_degree"] = degree[head]
    table["betweenness"] = graph.edge_betweenness(tail, head, table["length_m"].to_numpy())


def _varies(table: pd.DataFrame, name: str) -> bool:
    name = "from_degree" if name == "degree" else name
    return name in table and table[name].nunique() > 1


def among(ids: pd.Index | pd.Series, known: pd.Index) -> np.ndarray:
    """Like `ids.isin(known)`, but through the index's own hash table, which matters on a whole city."""
    return (known if known.is_unique else known.unique()).get_indexer(ids) >= 0


def in_natural_order(ids: pd.Index) -> pd.Index:
    """Sorted with numbers by their value, so that s2 comes before s10."""

    def key(text: str) -> tuple[list[str | int], str]:
        return [int(part) if number % 2 else part for number, part in enumerate(re.split(r"([0-9]+)", text))], text

    return pd.Index(sorted(ids, key=key), dtype=ids.dtype, name=ids.name)


def carriageways(network: Network) -> np.ndarray:
    """(segments,) codes, equal for segments of one named road in one direction."""
    blank = pd.Series("", index=network.segments)
    return pd.factorize(network.table.get("road", blank) + "\t" + network.table.get("direction", blank))[0]
