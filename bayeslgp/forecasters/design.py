"""The network as the numeric input rows that kernels act on."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import eigsh

from bayeslgp.data import graph
from bayeslgp.data.network import ENDPOINTS, Network, are_points, headings, midpoints
from bayeslgp.gp.inputs import GROUPS, TIME_COLUMNS, Inputs

EXACT_SPECTRUM_SEGMENTS = 1500
SPECTRUM_MODES = 200
MAX_ONE_HOT = 20


@dataclass(frozen=True)
class Design:
    """`rows` is (segments, inputs.width), with the time columns at zero and the segment's position first."""

    rows: np.ndarray
    inputs: Inputs


class Spectrum:
    """The eigenvalues and eigenvectors of the segment graph's Laplacian, found only if a kernel asks."""

    def __init__(self, adjacency: sp.csr_array) -> None:
        self.adjacency = adjacency
        self.key = hashlib.sha256(adjacency.indices.tobytes() + adjacency.indptr.tobytes()).hexdigest()

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        return self._modes

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray]:
        laplacian = sp.csgraph.laplacian(self.adjacency)
        count = laplacian.shape[0]
        if count <= EXACT_SPECTRUM_SEGMENTS:
            values, vectors = np.linalg.eigh(laplacian.toarray())
            return np.maximum(values, 0.0), vectors
        start = np.random.default_rng(0).random(count)
        values, vectors = eigsh(laplacian.tocsc(), SPECTRUM_MODES, sigma=-1e-6, v0=start)
        # A faint constant mode keeps segments that the kept modes miss from having no variance at all.
        return np.append(np.maximum(values, 0.0), 0.0), np.column_stack([vectors, np.full(count, 1e-6)])


def build_design(network: Network, interval: float) -> Design:
    table, centre = network.table, midpoints(network)
    tail, head = table["from_node"].to_numpy(), table["to_node"].to_numpy()
    blank = pd.Series("", index=table.index)
    road, direction = table.get("road", blank), table.get("direction", blank)
    heading = headings(network)
    columns = {"segment": np.arange(len(table)), "block": np.zeros(len(table))}
    columns |= {name: table[name].to_numpy() for name in ENDPOINTS}
    columns |= {"x": centre[:, 0], "y": centre[:, 1], "heading_x": heading[:, 0], "heading_y": heading[:, 1]}
    columns |= {"from_node": tail, "to_node": head}
    columns["street"] = pd.factorize(np.minimum(tail, head) * (2 * len(table)) + np.maximum(tail, head))[0]
    columns["carriageway"] = pd.factorize(road + "\t" + direction)[0]

    numbers, categories = {}, []
    for feature in network.features:
        names = GROUPS["degree"] if feature == "degree" else (feature,)
        if not pd.api.types.is_numeric_dtype(table[names[0]]):
            columns[feature] = pd.factorize(table[feature], sort=True)[0]
            categories.append(feature)
            continue
        for name in names:
            values = table[name].fillna(table[name].median()).to_numpy(dtype=float)
            columns[name], columns[f"log_{name}"] = values, _standard_log(values)
        numbers[feature] = float(table[names[0]].std(ddof=0))

    rows = np.column_stack([*columns.values(), np.zeros((len(table), len(TIME_COLUMNS)))]).astype(float)
    extent = max(float(np.sqrt(centre.var(axis=0).sum())), 100.0)
    points = are_points(network)
    adjacency = graph.nearest_in_group(centre, columns["carriageway"]) if points else graph.touching(tail, head)
    inputs = Inputs((*columns, *TIME_COLUMNS), numbers, tuple(categories), extent, interval, 1.0, Spectrum(adjacency))
    return Design(rows, inputs)


def standardised_features(design: Design) -> np.ndarray:
    """(segments, columns) for nearest-neighbour mapping: endpoints, numbers, and the commonest categories one-hot."""
    inputs = design.inputs
    numeric = design.rows[:, inputs.columns("link", *inputs.numbers)]
    parts = [(numeric - numeric.mean(axis=0)) / np.maximum(numeric.std(axis=0), 1e-12)]
    for codes in design.rows[:, inputs.columns(*inputs.categories)].astype(int).T:
        parts.append(codes[:, None] == np.argsort(-np.bincount(codes), kind="stable")[:MAX_ONE_HOT])
    return np.hstack(parts)


def _standard_log(values: np.ndarray) -> np.ndarray:
    """Standard scores of the logarithm, offset to bear zeros; of the values themselves if any is negative."""
    if values.min() >= 0 and values.max() > 0:
        values = np.log(values + 0.05 * np.median(values[values > 0]))
    return (values - values.mean()) / max(values.std(), 1e-12)
