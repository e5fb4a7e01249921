"""A Matérn field on the road graph, in metres.

With G the Laplacian of conductances 1 / distance, C the diagonal of lengths and L = C / ρ² + G, the covariance is
L⁻¹ C L⁻¹, scaled to a unit diagonal. Along one road that is a Matérn 3/2 process, (1 + d / ρ) exp(−d / ρ).
"""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from bayeslgp.data.flow import Flow, find_flow
from bayeslgp.data.ids import in_natural_order
from bayeslgp.data.network import ENDPOINTS, Network

COLUMNS_PER_SOLVE = 64
SMALLEST_BAND = 64
KEPT_FIELDS = 6
KEPT_BLOCKS = 8

type Block = tuple[np.ndarray, np.ndarray]


class RoadGraph:
    """A network's flow, found only if a kernel asks. Equal networks share their fields, in each Python process."""

    def __init__(self, network: Network) -> None:
        self.network = network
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
        return self.network.segments.get_indexer(in_natural_order(self.network.segments))

    def field(self, metres: float) -> "Field":
        found = _FIELDS.pop((self.key, metres), None) or Field(self.flow, metres, self.order)
        _FIELDS[self.key, metres] = found
        while len(_FIELDS) > KEPT_FIELDS:
            del _FIELDS[next(iter(_FIELDS))]
        found.expected = _EXPECTED.get(self.key, ())
        return found

    def expect(self, blocks: Sequence[Block]) -> None:
        """Name the (rows, columns) that most requests will lie in, so that each column is solved for only once."""
        _EXPECTED.clear()
        _EXPECTED[self.key] = blocks


class Field:
    """Correlations between any segments, from one sparse factorisation. No matrix of all by all is formed."""

    def __init__(self, flow: Flow, metres: float, order: np.ndarray) -> None:
        """The arithmetic takes the segments in `order`, so that its rounding owes nothing to a file's."""
        conductance = flow.metres[order][:, order].power(-1.0)
        self.length, self.position = flow.length[order] / metres**2, np.argsort(order)
        conductance = (conductance + conductance.T).sorted_indices()
        self.operator = sp.csc_array(
            sp.diags_array(conductance.sum(axis=1) + self.length) - conductance
        ).sorted_indices()
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        self.solve = splu(self.operator, **options).solve
        self.sd = np.sqrt(self._variances())
        self.expected: Sequence[Block] = ()
        self._prepared: tuple[Sequence[Block], list[np.ndarray]] = (), []
        self._recent: list[tuple[Block, np.ndarray]] = []

    def correlation(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(rows, columns) for network rows."""
        if not len(rows) or not len(columns):
            return np.zeros((len(rows), len(columns)))
        if len(np.unique(columns)) > len(np.unique(rows)) and not self._holder(self.expected, rows, columns):
            return self.correlation(columns, rows).T
        # Another thread may replace the list meanwhile.
        recent = self._recent
        if found := self._holder(self.expected, rows, columns):
            if self._prepared[0] is not self.expected:
                self._prepared = self.expected, self._compute(self.expected)
            block, values = self.expected[found[0]], self._prepared[1][found[0]]
        elif found := self._holder([block for block, _ in recent], rows, columns):
            block, values = recent[found[0]]
        else:
            block = np.unique(rows), np.unique(columns)
            values = self._compute([block])[0]
            self._recent = [(block, values), *recent[: KEPT_BLOCKS - 1]]
        return values[np.ix_(np.searchsorted(block[0], rows), np.searchsorted(block[1], columns))]

    def _holder(self, blocks: Sequence[Block], rows: np.ndarray, columns: np.ndarray) -> list[int]:
        return [n for n, block in enumerate(blocks) if _within(columns, block[1]) and _within(rows, block[0])]

    def _compute(self, blocks: Sequence[Block]) -> list[np.ndarray]:
        """Each block's rows and columns are sorted."""
        found = [np.zeros((len(rows), len(columns))) for rows, columns in blocks]
        wanted = np.unique(np.concatenate([columns for _, columns in blocks]))
        wanted = wanted[np.argsort(self.position[wanted])]
        for part in np.array_split(wanted, -(-len(wanted) // COLUMNS_PER_SOLVE)):
            units = np.zeros((len(self.sd), len(part)), order="F")
            units[self.position[part], np.arange(len(part))] = 1 / self.sd[self.position[part]]
            solved = self.solve(self.length[:, None] * self.solve(units))
            for values, (rows, columns) in zip(found, blocks):
                _, here, there = np.intersect1d(columns, part, return_indices=True)
                values[:, here] = solved[np.ix_(self.position[rows], there)] / self.sd[self.position[rows], None]
        return found

    def _variances(self) -> np.ndarray:
        """The diagonal of L⁻¹CL⁻¹ is minus the slope of that of (L + tC)⁻¹, which a banded ordering gives exactly."""
        order = reverse_cuthill_mckee(sp.csr_matrix(self.operator), symmetric_mode=True)
        banded, length, step = sp.csr_array(self.operator[order][:, order]), self.length[order], 1e-3
        above, below = (_inverse_diagonal(sp.csr_array(banded + sp.diags_array(t * length))) for t in (step, -step))
        variances = np.empty(len(order))
        variances[order] = (below - above) / (2 * step) * (1 - step**2)
        return variances


_FIELDS: dict[tuple[str, float], Field] = {}
_EXPECTED: dict[str, Sequence[Block]] = {}


def _within(items: np.ndarray, ordered: np.ndarray) -> bool:
    return bool((ordered[np.searchsorted(ordered, items).clip(max=len(ordered) - 1)] == items).all())


def _inverse_diagonal(matrix: sp.csr_array) -> np.ndarray:
    """Of a banded positive definite matrix, cut into blocks that each touch only the next."""
    reach = np.maximum.accumulate(np.maximum.reduceat(matrix.indices, matrix.indptr[:-1])) + 1
    edges = [0, min(SMALLEST_BAND, len(reach))]
    while edges[-1] < len(reach):
        edges.append(min(max(reach[edges[-1] - 1], edges[-1] + SMALLEST_BAND), len(reach)))
    blocks = [slice(*ends) for ends in pairwise(edges)]
    inverses = [np.linalg.inv(matrix[blocks[0], blocks[0]].toarray())]
    for before, block in pairwise(blocks):
        link = matrix[block, before]
        inverses.append(np.linalg.inv(matrix[block, block].toarray() - link @ (link @ inverses[-1]).T))
    diagonal, whole = np.empty(len(reach)), inverses.pop()
    diagonal[blocks[-1]] = whole.diagonal()
    for after, block in pairwise(reversed(blocks)):
        inverse = inverses.pop()
        gain = matrix[after, block] @ inverse
        whole = inverse + gain.T @ whole @ gain
        diagonal[block] = whole.diagonal()
    return diagonal
