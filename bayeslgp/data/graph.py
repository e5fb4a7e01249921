"""Nodes, centrality and adjacency of directed segments."""

import numpy as np
import scipy
import scipy.sparse as sp

SNAP_METRES = 5.0
BETWEENNESS_SOURCES = 256


def snap_nodes(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the endpoints, (segments, 2) metres each, so that those within `SNAP_METRES` are one node."""
    places, place_of = np.unique(np.vstack([start, end]).round(2), axis=0, return_inverse=True)
    pairs = scipy.spatial.KDTree(places).query_pairs(SNAP_METRES, output_type="ndarray")
    # Two places that a segment joins are distinct however short it is.
    joined = np.sort(place_of.reshape(2, -1), axis=0)
    pairs = pairs[~np.isin(pairs[:, 0] * len(places) + pairs[:, 1], joined[0] * len(places) + joined[1])]
    near = sp.coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape=(len(places),) * 2)
    node = sp.csgraph.connected_components(near, directed=False)[1][place_of].astype(np.int64)
    return node[: len(start)], node[len(start) :]


def cheapest_edges(tail: np.ndarray, head: np.ndarray, cost: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """Return the node-by-node cost matrix, and the segments that it keeps: the cheapest of each parallel set."""
    nodes = int(max(tail.max(), head.max())) + 1
    order = np.argsort(cost, kind="stable")
    kept = order[np.unique((tail * nodes + head)[order], return_index=True)[1]]
    kept = kept[tail[kept] != head[kept]]
    ends = tail[kept].astype(np.int32), head[kept].astype(np.int32)
    return sp.csr_array((np.maximum(cost[kept], 1e-3), ends), shape=(nodes, nodes)), kept


def edge_betweenness(tail: np.ndarray, head: np.ndarray, length: np.ndarray) -> np.ndarray:
    """Share of ordered node pairs whose shortest path uses each segment.

    Exact up to `BETWEENNESS_SOURCES` nodes; beyond that, estimated from a fixed sample of that many sources.
    Parallel segments take the value of the shortest of them.
    """
    graph, _ = cheapest_edges(tail, head, length)
    nodes = graph.shape[0]
    sources = np.random.default_rng(0).permutation(nodes)[:BETWEENNESS_SOURCES]
    distance, parent = sp.csgraph.dijkstra(graph, indices=sources, return_predecessors=True)
    parent[parent < 0] = nodes
    trees = np.arange(len(sources))
    descendants = np.ones((len(sources), nodes + 1), dtype=np.float32)
    for node in np.argsort(-distance, axis=1).T:
        descendants[trees, parent[trees, node]] += descendants[trees, node]
    paths = np.zeros(len(tail))
    for tree in trees:
        paths += (parent[tree, head] == tail) * descendants[tree, head]
    return paths / (len(sources) * max(nodes - 1, 1))


def touching(tail: np.ndarray, head: np.ndarray) -> sp.csr_array:
    """Symmetric adjacency of segments."""
    first, second = leading_into(tail, head).nonzero()
    return _symmetric(first, second, len(tail))


def leading_into(tail: np.ndarray, head: np.ndarray) -> sp.csr_array:
    """1 where the row's segment leads into the column's, U-turns aside."""
    count = len(tail)
    nodes = int(max(tail.max(), head.max())) + 1
    index = np.arange(count)
    ones = np.ones(count)
    enters = sp.csr_array((ones, (index, head)), shape=(count, nodes))
    leaves = sp.csr_array((ones, (index, tail)), shape=(count, nodes))
    first, second = (enters @ leaves.T).nonzero()
    onward = tail[first] != head[second]
    return sp.csr_array((np.ones(onward.sum()), (first[onward], second[onward])), shape=(count, count))


def nearest_in_group(places: np.ndarray, group: np.ndarray) -> sp.csr_array:
    """Adjacency for point sensors: each is joined to the two nearest in its group."""
    apart = np.column_stack([places, group * 1e7])
    distance, other = scipy.spatial.KDTree(apart).query(apart, k=[2, 3])
    first, rank = np.nonzero(distance < 1e7)
    return _symmetric(first, other[first, rank], len(places))


def _symmetric(first: np.ndarray, second: np.ndarray, count: int) -> sp.csr_array:
    links = sp.csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return ((links + links.T) > 0).astype(float)
