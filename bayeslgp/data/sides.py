"""Which way each road runs where it is drawn, and which segment is its other side."""

import numpy as np
import pandas as pd
import scipy
import scipy.sparse as sp

from bayeslgp.data.flow import find_flow
from bayeslgp.data.network import Network, are_points, headings, midpoints

# The two sides of a road lie within this distance, or half a segment's length. Detectors are often staggered.
ACROSS_METRES = 100.0
STAGGER_METRES = 1500.0
# Points further apart than this say little of the way that the road runs between them.
CHAIN_METRES = 4000.0
CANDIDATES = 24


def local_headings(network: Network) -> np.ndarray:
    """(segments, 2) unit vectors. A point takes the course of its road, which the signed direction need not be."""
    stated = headings(network)
    if not are_points(network) or "road" not in network.table:
        return stated
    links = sp.coo_array(find_flow(network).metres)
    places = midpoints(network)
    is_near = links.data < CHAIN_METRES
    step = (places[links.col] - places[links.row])[is_near] / links.data[is_near, None]
    course = np.zeros_like(stated)
    for ends in (links.row, links.col):
        np.add.at(course, ends[is_near], step)
    length = np.linalg.norm(course, axis=1, keepdims=True)
    return np.where((length > 0.5) & stated.any(axis=1, keepdims=True), course / np.maximum(length, 0.5), stated)


def opposites(network: Network, heading: np.ndarray) -> np.ndarray:
    """(segments,) the nearest that runs the other way along the same road, or −1. `heading` is (segments, 2)."""
    places = midpoints(network)
    road = pd.factorize(network.table.get("road", pd.Series("", network.segments)))[0]
    count = min(CANDIDATES, len(network))
    metres, other = scipy.spatial.KDTree(places).query(places, np.arange(count) + 1)
    reach = np.full(len(network), STAGGER_METRES if "road" in network.table else ACROSS_METRES)
    if not are_points(network):
        reach = np.maximum(network.table["length_m"].to_numpy() / 2, ACROSS_METRES)
    course, signed = ((each[other] * each[:, None]).sum(axis=2) for each in (heading, headings(network)))
    # A road's signs outrank the course between its points, which can turn back where it bends.
    is_against = (signed < -0.7) | ((course < -0.7) & (signed < 0.7))
    fits = is_against & (metres < reach[:, None]) & (road[other] == road[:, None])
    return np.where(fits.any(axis=1), other[np.arange(len(other)), fits.argmax(axis=1)], -1)
