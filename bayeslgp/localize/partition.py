"""Labels for every segment and time of day."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
import scipy

from bayeslgp.localize.nmf import Factorization


@dataclass(frozen=True, kw_only=True)
class Partition:
    """A cell is one label of `segment` with one of `slot`."""

    segment: Annotated[np.ndarray, "network_row"]
    slot: Annotated[np.ndarray, "time_of_day"]


def memberships(factor: np.ndarray) -> np.ndarray:
    """Normalise the rows of (items, K) to probabilities; a row of zeros becomes uniform."""
    total = factor.sum(axis=1, keepdims=True)
    return np.divide(factor, total, out=np.full(factor.shape, 1 / factor.shape[1]), where=total > 0)


def draw_labels(factor: np.ndarray, assignment: str, rng: np.random.Generator) -> np.ndarray:
    probability = memberships(factor)
    if assignment == "argmax":
        return probability.argmax(axis=1)
    return (rng.random((len(factor), 1)) > probability.cumsum(axis=1)[:, :-1]).sum(axis=1)


def nmf_partition(
    factorization: Factorization, sensed: np.ndarray, features: np.ndarray, assignment: str, seed: int
) -> Partition:
    """Label the `sensed` rows from W, the slots from H, and every other segment as its nearest labelled one.

    `features` is (all segments, columns), standardised.
    """
    rng = np.random.default_rng(seed)
    W = factorization.W
    H = factorization.H
    own = draw_labels(W, assignment, rng)
    slot = draw_labels(H.T, assignment, rng)
    placed = W.any(axis=1) if W.any() else np.ones(len(W), dtype=bool)
    segment = own[placed][scipy.spatial.KDTree(features[sensed[placed]]).query(features)[1]]
    segment[sensed[placed]] = own[placed]

    known = np.flatnonzero(H.any(axis=0))
    if len(known):
        apart = np.abs(np.arange(len(slot))[:, None] - known)
        slot = slot[known[np.minimum(apart, len(slot) - apart).argmin(axis=1)]]
    return Partition(segment=segment, slot=slot)


def grid_partition(midpoints: np.ndarray, bounds: np.ndarray, clusters: int, slots: int) -> Partition:
    """K × K equal boxes over `bounds` (2, 2: lowest and highest corner), with no split in time."""
    share = (midpoints - bounds[0]) / np.maximum(bounds[1] - bounds[0], 1e-9)
    box = np.clip((share * clusters).astype(int), 0, clusters - 1)
    return Partition(segment=box[:, 0] * clusters + box[:, 1], slot=np.zeros(slots, dtype=int))
