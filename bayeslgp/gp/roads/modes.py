"""The smoothest modes of a graph's Laplacian, in which any Matérn field on it is diagonal."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

# Up to so many segments, every mode is found by dense algebra.
DENSE_SEGMENTS = 1500


@dataclass(frozen=True, kw_only=True)
class Modes:
    """Solutions of Gφ = λCφ with φᵀCφ = 1, for the Laplacian G and the diagonal C of masses.

    Each piece of the graph has a constant mode too, with λ = 0. Those are all kept, however many the pieces.

    Attributes:
        values, vectors: (modes,) in rising order, and (segments, modes), without the constant ones.
        piece, constant: (segments,) the number of each one's piece, and its value in that piece's constant mode.
    """

    values: np.ndarray
    vectors: np.ndarray
    piece: np.ndarray
    constant: np.ndarray

    @property
    def pieces(self) -> int:
        return int(self.piece.max()) + 1

    @property
    def are_all(self) -> bool:
        return len(self.values) + self.pieces == len(self.piece)


def smoothest_modes(conductance: sp.csr_array, mass: np.ndarray, count: int) -> Modes:
    """Up to `count` of them, from the symmetric `conductance` (segments, segments) and the `mass` (segments,)."""
    piece = sp.csgraph.connected_components(conductance, directed=False)[1]
    to_unit_mass = sp.diags_array(mass**-0.5)
    laplacian = sp.csr_array(to_unit_mass @ sp.csgraph.laplacian(conductance) @ to_unit_mass)
    found = []
    for rows in np.split(np.argsort(piece, kind="stable"), np.bincount(piece).cumsum()[:-1]):
        values, vectors = _of_a_piece(laplacian[rows][:, rows], count)
        found += [(value, rows, vector) for value, vector in zip(values, vectors.T)]
    found = sorted(found, key=lambda each: each[0])[:count]
    vectors = np.zeros((len(mass), len(found)))
    for column, (_, rows, vector) in enumerate(found):
        vectors[rows, column] = vector / np.sqrt(mass[rows])
    return Modes(
        values=np.array([each[0] for each in found]).clip(0),
        vectors=vectors,
        piece=piece,
        constant=np.bincount(piece, mass)[piece] ** -0.5,
    )


def _of_a_piece(laplacian: sp.csr_array, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Without its constant mode."""
    size = laplacian.shape[0]
    if size <= max(DENSE_SEGMENTS, 3 * count):
        values, vectors = np.linalg.eigh(laplacian.toarray())
    else:
        # Shifted just below zero, so that the matrix can be factorised.
        shift = -1e-9 * np.median(laplacian.diagonal())
        start = np.random.default_rng(0).random(size)
        values, vectors = sp.linalg.eigsh(laplacian.tocsc(), count + 1, sigma=shift, v0=start)
    kept = np.argsort(values)[1 : count + 1]
    return values[kept], vectors[:, kept]
