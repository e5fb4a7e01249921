"""From the NMF's loadings to labels for segments and for times of day."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import scipy

from bayeslgp.models.nmf import Factorization, memberships


@dataclass(frozen=True, kw_only=True)
class Partition:
    """A cell is one label of `segment` with one of `slot`."""

    segment: Annotated[np.ndarray, "network_row"]
    slot: Annotated[np.ndarray, "time_of_day"]


def labels_of(loadings: np.ndarray, components: np.ndarray, assignment: str, rng: np.random.Generator) -> np.ndarray:
    """(items,) from their `loadings` (items, K) on `components` (K, columns)."""
    if assignment == "argmax":
        return loadings.argmax(axis=1)
    if assignment == "draw":
        return (rng.random((len(loadings), 1)) > memberships(loadings).cumsum(axis=1)[:, :-1]).sum(axis=1)
    # One component is the largest in nearly every row, so the loadings are clustered, each by what it adds to D.
    scaled = loadings * np.linalg.norm(components, axis=1)
    centres, _ = scipy.cluster.vq.kmeans(
        scaled, min(len(components), len(scaled)), iter=10, thresh=1e-5 * scaled.std(), rng=0
    )
    slowest_first = np.argsort(centres @ (components.sum(axis=1) / np.linalg.norm(components, axis=1).clip(1e-12)))
    return scipy.cluster.vq.vq(scaled, centres[slowest_first])[0].astype(int)


def nmf_partition(
    factorization: Factorization, sensed: np.ndarray, features: np.ndarray, assignment: str, seed: int
) -> Partition:
    """Label the `sensed` rows from W, the slots from H, and every other segment as its nearest labelled one.

    `features` is (all segments, columns), standardised. A row or a slot with no loading at all has no label of its own.
    """
    rng = np.random.default_rng(seed)
    W = factorization.W
    H = factorization.H
    placed, known = (np.flatnonzero(each.any(axis=1) | ~each.any()) for each in (W, H.T))
    own = labels_of(W[placed], H, assignment, rng)
    segment = own[scipy.spatial.KDTree(features[sensed[placed]]).query(features)[1]]
    segment[sensed[placed]] = own
    apart = np.abs(np.arange(H.shape[1])[:, None] - known)
    slot = labels_of(H.T[known], W.T, assignment, rng)[np.minimum(apart, H.shape[1] - apart).argmin(axis=1)]
    return Partition(segment=segment, slot=slot)


def chances_of_labels(label: np.ndarray, sensed: np.ndarray, features: np.ndarray, count: int) -> np.ndarray:
    """(segments, K): the labels' shares among the `count` sensors most like each segment, other than its own."""
    likest = sensed[
        scipy.spatial.KDTree(features[sensed]).query(features, np.arange(min(count + 1, len(sensed))) + 1)[1]
    ]
    is_another = (likest != np.arange(len(features))[:, None]) | (len(sensed) == 1)
    is_another &= is_another.cumsum(axis=1) <= count
    return memberships((np.eye(label.max() + 1)[label[likest]] * is_another[..., None]).sum(axis=1))


def grid_partition(midpoints: np.ndarray, bounds: np.ndarray, clusters: int, slots: int) -> Partition:
    """K × K equal boxes over `bounds` (2, 2: lowest and highest corner), with no split in time."""
    share = (midpoints - bounds[0]) / np.maximum(bounds[1] - bounds[0], 1e-9)
    box = np.clip((share * clusters).astype(int), 0, clusters - 1)
    return Partition(segment=box[:, 0] * clusters + box[:, 1], slot=np.zeros(slots, dtype=int))
