"""A Matérn field on the road graph, in metres.

With G the Laplacian of conductances 1 / distance, C the diagonal of lengths and L = C / ρ² + G, the covariance is
L⁻¹ C L⁻¹, scaled to a unit diagonal. Along one road that is a Matérn 3/2 process, (1 + d / ρ) exp(−d / ρ).
"""

import hashlib
import threading
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from bayeslgp.data import graph
from bayeslgp.data.flow import Flow, find_flow
from bayeslgp.data.network import ENDPOINTS, Network, are_points, carriageways, in_natural_order, midpoints
from bayeslgp.gp.roads.dissection import Dissection
from bayeslgp.gp.roads.modes import DENSE_SEGMENTS, Modes, smoothest_modes

# The t below. Its square is the relative error, and a smaller one would let rounding show.
DIFFERENCE = 1e-3
KEPT_FIELDS = 6
KEPT_BLOCKS = 8
LARGE_NETWORK_MODES = 200

type Block = tuple[np.ndarray, np.ndarray]


class RoadGraph:
    """A network's flow, found only if a kernel asks. Equal networks share their fields, in each Python process."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._road_modes: dict[int, Modes] = {}
        numbers = [name for name in (*ENDPOINTS, "from_node", "to_node", "length_m") if name in network.table]
        words = network.table[[name for name in ("road", "direction") if name in network.table]]
        described = (
            network.table[numbers].to_numpy(dtype=float).tobytes() + "\t".join(words.to_numpy().ravel()).encode()
        )
        self.key = hashlib.sha256(described + "\t".join(network.segments).encode()).hexdigest()

    @cached_property
    def flow(self) -> Flow:
        return find_flow(self.network)

    @cached_property
    def order(self) -> np.ndarray:
        """(segments,): the network's rows in the natural order of their names."""
        return self.network.segments.get_indexer(in_natural_order(self.network.segments))

    @cached_property
    def touching_modes(self) -> Modes:
        """Of the segments that touch, each with a mass of 1, for `Inputs.graph_matern`."""
        table = self.network.table
        if are_points(self.network):
            adjacency = graph.nearest_in_group(midpoints(self.network), carriageways(self.network))
        else:
            adjacency = graph.touching(table["from_node"].to_numpy(), table["to_node"].to_numpy())
        return smoothest_modes(sp.csr_array(adjacency, dtype=float), np.ones(len(table)), self.default_modes)

    @property
    def default_modes(self) -> int:
        return len(self.network) if len(self.network) <= DENSE_SEGMENTS else LARGE_NETWORK_MODES

    def road_modes(self, count: int) -> Modes:
        """Those of G and C, whose values are in metres⁻²."""
        if count not in self._road_modes:
            self._road_modes[count] = smoothest_modes(_conductance(self.flow), self.flow.length, count)
        return self._road_modes[count]

    def field(self, metres: float) -> "RoadCorrelations":
        with _LOCK:
            found = _FIELDS.pop((self.key, metres), None)
            _FIELDS[self.key, metres] = found = found or RoadCorrelations(
                self.flow, metres, midpoints(self.network), self.order
            )
            while len(_FIELDS) > KEPT_FIELDS:
                del _FIELDS[next(iter(_FIELDS))]
        found.expected = _EXPECTED.get(self.key, ())
        return found

    def expect(self, blocks: Sequence[Block]) -> None:
        """Name the (rows, columns) that most requests will lie in, so that each is computed only once."""
        _EXPECTED.clear()
        _EXPECTED[self.key] = blocks


class RoadCorrelations:
    """Correlations between any segments. No matrix of all by all is formed.

    (L − tC)⁻¹ − (L + tC)⁻¹ is 2t (L − tC)⁻¹ C (L + tC)⁻¹, so a few entries of two inverses give the covariance.
    """

    def __init__(self, flow: Flow, metres: float, places: np.ndarray, order: np.ndarray) -> None:
        """The arithmetic takes the segments in `order`, so that its rounding owes nothing to a file's."""
        conductance = _conductance(flow)[order][:, order].sorted_indices()
        length = flow.length[order] / metres**2
        operator = sp.csr_array(sp.diags_array(conductance.sum(axis=1) + length) - conductance).sorted_indices()
        self.inverses = Dissection(operator, np.outer([-DIFFERENCE, DIFFERENCE], length), places[order].round(1))
        self.position, self.sd = np.argsort(order), np.sqrt(np.subtract(*self.inverses.diagonal()))
        self.expected: Sequence[Block] = ()
        self._kept: list[tuple[Block, np.ndarray]] = []

    def correlation(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(rows, columns) for network rows."""
        if not len(rows) or not len(columns):
            return np.zeros((len(rows), len(columns)))
        wanted = (np.unique(rows), np.unique(columns))
        expected = self.expected
        block = next((each for each in expected if _holds(each, wanted)), wanted)
        if block is wanted and len(wanted[1]) > len(wanted[0]):
            return self.correlation(columns, rows).T
        if (found := next((each for each in self._kept if _same(each[0], block)), None)) is None:
            first, second = (self.position[each] for each in block)
            found = (
                block,
                np.subtract(*self.inverses.entries(first, second)) / np.outer(self.sd[first], self.sd[second]),
            )
            kept = [found, *self._kept]
            lasting = [any(_same(each, held) for each in expected) for held, _ in kept]
            self._kept = [each for n, each in enumerate(kept) if lasting[n] or lasting[:n].count(False) < KEPT_BLOCKS]
        return found[1][np.ix_(np.searchsorted(block[0], rows), np.searchsorted(block[1], columns))]


_FIELDS: dict[tuple[str, float], RoadCorrelations] = {}
_EXPECTED: dict[str, Sequence[Block]] = {}
_LOCK = threading.Lock()


def _conductance(flow: Flow) -> sp.csr_array:
    one_way = flow.metres.power(-1.0)
    return sp.csr_array(one_way + one_way.T)


def _holds(block: Block, wanted: Block) -> bool:
    return all(np.isin(inner, outer, kind="table").all() for outer, inner in zip(block[::-1], wanted[::-1]))


def _same(first: Block, second: Block) -> bool:
    return all(map(np.array_equal, first, second))
