"""The spectrum of the graph of segments, for `Inputs.graph_matern`."""

import hashlib
from functools import cached_property

import numpy as np
import scipy.sparse as sp

EXACT_SPECTRUM_SEGMENTS = 1500
SPECTRUM_MODES = 200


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
        values, vectors = sp.linalg.eigsh(laplacian.tocsc(), SPECTRUM_MODES, sigma=-1e-6, v0=start)
        # A faint constant mode keeps segments that the kept modes miss from having no variance at all.
        return np.append(np.maximum(values, 0.0), 0.0), np.column_stack([vectors, np.full(count, 1e-6)])
