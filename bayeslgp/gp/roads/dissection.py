"""Parts of the inverse of a sparse matrix on a map, by nested dissection.

The map is cut in two again and again, and each piece is eliminated before the cut that borders it. An entry of the
inverse then needs only the pieces that hold its row and column, and the cuts above them.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

LARGEST_PIECE = 64
VALUES_PER_SOLVE = 4_000_000


@dataclass(frozen=True, kw_only=True)
class Front:
    """A piece or a cut. Positions are in the order of elimination, and arrays have a first axis for the shifts.

    Attributes:
        own, border: Its positions, and the later ones that it touches.
        inverse, gain: F₁₁⁻¹ and F₁₁⁻¹F₁₂, where F is what is left of the matrix on both when its turn comes.
    """

    own: np.ndarray
    border: np.ndarray
    children: list[int]
    inverse: np.ndarray
    gain: np.ndarray

    def among(self, positions: np.ndarray) -> np.ndarray:
        """Where `positions` of the whole matrix stand in this front, which is `own` and then `border`."""
        return np.searchsorted(np.concatenate([self.own, self.border]), positions)


class Dissection:
    """Of `matrix` + diag(shift), positive definite for each of `shifts` (shifts, n). `places` is (n, 2)."""

    def __init__(self, matrix: sp.csr_array, shifts: np.ndarray, places: np.ndarray) -> None:
        parts: list[tuple[np.ndarray, list[int]]] = []
        _cut(np.arange(len(places)), np.array(matrix.nonzero()), places, np.zeros(len(places), dtype=int), parts)
        order = np.concatenate([rows for rows, _ in parts])
        self.position = np.argsort(order)
        self.fronts = list[Front]()
        self.front_at = np.arange(len(parts)).repeat([len(rows) for rows, _ in parts])
        matrix = sp.csr_array(matrix[order][:, order])
        shifts = shifts[:, order]
        first = 0
        updates: dict[int, np.ndarray] = {}
        for rows, children in parts:
            size = len(rows)
            own = first + np.arange(len(rows))
            block = matrix[first : first + size]
            first = first + size
            touched = np.unique(np.concatenate([block.indices, *(self.fronts[child].border for child in children)]))
            whole = np.concatenate([own, touched[touched >= first]])
            F = np.zeros((len(shifts), len(whole), len(whole)))
            F[:, :size] = block[:, whole].toarray()
            F[:, range(size), range(size)] += shifts[:, own]
            for child in children:
                at = np.searchsorted(whole, self.fronts[child].border)
                F[:, at[:, None], at] += updates.pop(child)
            inverse = np.linalg.inv(F[:, :size, :size])
            gain = inverse @ F[:, :size, size:]
            updates[len(self.fronts)] = F[:, size:, size:] - F[:, :size, size:].mT @ gain
            self.fronts.append(Front(own=own, border=whole[size:], children=children, inverse=inverse, gain=gain))

    def diagonal(self) -> np.ndarray:
        """(shifts, n) of the inverses, by Takahashi's recursion from the first cut down."""
        shifts = len(self.fronts[0].gain)
        found = np.zeros((shifts, len(self.position)))
        on_border = {len(self.fronts) - 1: np.zeros((shifts, 0, 0))}
        for number, front in reversed(list(enumerate(self.fronts))):
            outer = on_border.pop(number)
            cross = -front.gain @ outer
            whole = np.block([[front.inverse - cross @ front.gain.mT, cross], [cross.mT, outer]])
            found[:, front.own] = np.einsum("sii->si", whole)[:, : len(front.own)]
            for child in front.children:
                at = front.among(self.fronts[child].border)
                on_border[child] = whole[:, at[:, None], at]
        return found[:, self.position]

    def entries(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(shifts, rows, columns) of the inverses."""
        rows = self.position[rows]
        columns = self.position[columns]
        upwards = self._above(columns)
        downwards = self._above(rows)
        used = (upwards | downwards)[self.front_at]
        slot = used.cumsum() - 1
        shifts = len(self.fronts[0].gain)
        found = np.zeros((shifts, len(rows), len(columns)))
        for part in np.array_split(np.arange(len(columns)), -(-len(columns) * used.sum() // VALUES_PER_SOLVE)):
            values = np.zeros((shifts, used.sum(), len(part)))
            values[:, slot[columns[part]], np.arange(len(part))] = 1
            for number in np.flatnonzero(upwards):
                front = self.fronts[number]
                own = values[:, slot[front.own]]
                values[:, slot[front.border]] -= front.gain.mT @ own
                if downwards[number]:
                    values[:, slot[front.own]] = front.inverse @ own
            for front in (self.fronts[number] for number in np.flatnonzero(downwards)[::-1]):
                values[:, slot[front.own]] -= front.gain @ values[:, slot[front.border]]
            found[..., part] = values[:, slot[rows]]
        return found

    def _above(self, positions: np.ndarray) -> np.ndarray:
        """(fronts,): whether each holds one of the positions, or borders on one that does."""
        needed = np.zeros(len(self.fronts), dtype=bool)
        needed[self.front_at[positions]] = True
        for number, front in enumerate(self.fronts):
            needed[number] |= any(needed[child] for child in front.children)
        return needed


def _cut(
    rows: np.ndarray, links: np.ndarray, places: np.ndarray, side: np.ndarray, parts: list[tuple[np.ndarray, list[int]]]
) -> int:
    """Append the pieces of `rows` and then their cut, whose number is returned. `side` is scratch space."""
    children = []
    if len(rows) > LARGEST_PIECE:
        ranks = places[rows, np.ptp(places[rows], axis=0).argmax()].argsort(kind="stable").argsort()
        side[rows] = ranks >= len(rows) // 2
        side[links[0, side[links[0]] < side[links[1]]]] = 2
        halves = [(rows[side[rows] == half], links[:, (side[links] == half).all(axis=0)]) for half in (0, 1)]
        rows = rows[side[rows] == 2]
        children = [_cut(*half, places, side, parts) for half in halves if len(half[0])]
    parts.append((rows, children))
    return len(parts) - 1
