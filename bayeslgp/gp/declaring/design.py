"""The network as the numeric input rows that kernels act on."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.data.network import Network, midpoints
from bayeslgp.gp.declaring.inputs import Inputs, inputs_on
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
    inputs, rows = inputs_on(network, interval)
    assert inputs.roads
    return Design(rows=rows, places=midpoints(network), inputs=inputs, roads=inputs.roads)


def standardised_features(design: Design) -> np.ndarray:
    """(segments, columns) for nearest-neighbour mapping: endpoints, numbers, and the commonest categories one-hot."""
    inputs = design.inputs
    numeric = design.rows[:, inputs.columns("link", *inputs.numbers)]
    parts = [(numeric - numeric.mean(axis=0)) / np.maximum(numeric.std(axis=0), 1e-12)]
    for codes in design.rows[:, inputs.columns(*inputs.categories)].astype(int).T:
        parts.append(codes[:, None] == np.argsort(-np.bincount(codes), kind="stable")[:MAX_ONE_HOT])
    return np.hstack(parts)
