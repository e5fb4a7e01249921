"""The network as the numeric input rows that kernels act on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslgp.data.network import ENDPOINTS, Network, carriageways, headings, midpoints
from bayeslgp.gp.declaring.inputs import GROUPS, TIME_COLUMNS, Inputs
from bayeslgp.gp.roads.field import RoadGraph

MAX_ONE_HOT = 20


@dataclass(frozen=True, kw_only=True)
class Design:
    """`rows` is (segments, inputs.width), with the time columns at zero and the segment's position first.

    `places` is (segments, 2) midpoints in metres.
    """

    rows: np.ndarray
    places: np.ndarray
    inputs: Inputs
    roads: RoadGraph


def build_design(network: Network, interval: float) -> Design:
    table = network.table
    centre = midpoints(network)
    tail = table["from_node"].to_numpy()
    head = table["to_node"].to_numpy()
    heading = headings(network)
    columns = {"segment": np.arange(len(table)), "block": np.zeros(len(table))}
    columns |= {name: table[name].to_numpy() for name in ENDPOINTS}
    columns |= {"x": centre[:, 0], "y": centre[:, 1], "heading_x": heading[:, 0], "heading_y": heading[:, 1]}
    columns |= {"from_node": tail, "to_node": head}
    columns["street"] = pd.factorize(np.minimum(tail, head) * (2 * len(table)) + np.maximum(tail, head))[0]
    columns["carriageway"] = carriageways(network)

    numbers = {}
    categories = []
    for feature in network.features:
        names = GROUPS["degree"] if feature == "degree" else (feature,)
        if not pd.api.types.is_numeric_dtype(table[names[0]]):
            columns[feature] = pd.factorize(table[feature], sort=True)[0]
            categories.append(feature)
            continue
        for name in names:
            values = table[name].fillna(table[name].median()).to_numpy(dtype=float)
            columns[name] = values
            columns[f"log_{name}"] = _standard_log(values)
        numbers[feature] = float(table[names[0]].sort_values().std(ddof=0))

    rows = np.column_stack([*columns.values(), np.zeros((len(table), len(TIME_COLUMNS)))]).astype(float)
    extent = max(float(np.sqrt(np.sort(centre, axis=0).var(axis=0).sum())), 100.0)
    roads = RoadGraph(network)
    inputs = Inputs(
        names=(*columns, *TIME_COLUMNS),
        numbers=numbers,
        categories=tuple(categories),
        extent=extent,
        interval=interval,
        roads=roads,
    )
    return Design(rows=rows, places=centre, inputs=inputs, roads=roads)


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
    # Sorted sums have the same last digit in any order of the rows.
    ordered = np.sort(values)
    return (values - ordered.mean()) / max(ordered.std(), 1e-12)
