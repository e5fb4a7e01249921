"""Splitting a cell that is too large for exact algebra. No point is ever left out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeslgp.data.tiles import TILE_SENSORS, compact_groups, tiles
from bayeslgp.gp.declaring.inputs import Inputs
from bayeslgp.gp.solvers.cell import Cell

BLOCK_SEGMENTS = 200
# The most that a block's gaps may cost: their number squared, times its size. That is about a millisecond.
GAP_WORK = 5e6
# For a declaration that does not suit a grid.
DENSE_BLOCK_POINTS = 600
DENSE_TILE_POINTS = 3000


def in_blocks(cell: Cell, inputs: Inputs) -> Cell:
    """With its segments in blocks, which share hyperparameters and are taken as independent while those are learned."""
    places = cell.segments[:, inputs.columns("midpoint")]
    if cell.layout == "grid":
        weight = cell.on_the_grid(cell.weight, np.inf)
        uneven = (weight > weight.min(axis=0)).sum(axis=1)
        groups = compact_groups(places, BLOCK_SEGMENTS // (1 if len(places) <= BLOCK_SEGMENTS else 2))
    else:
        uneven = np.zeros(len(places), dtype=int)
        groups = compact_groups(places, max(DENSE_BLOCK_POINTS // len(cell.times), 1))
    block = np.zeros(len(places), dtype=int)
    number = 0
    for group in groups:
        # The segments with few gaps stay together, as they tell most of how roads resemble each other.
        rows = group[np.argsort(uneven[group], kind="stable")]
        while len(rows):
            work = uneven[rows].cumsum() ** 2 * np.arange(1, len(rows) + 1) * len(cell.times)
            taken, rows = np.split(rows, [max(int((work <= GAP_WORK).sum()), 1)])
            block[taken] = number
            number += 1
    order = np.argsort(block[cell.row], kind="stable")
    points = {name: getattr(cell, name)[order] for name in ("row", "column", "y", "weight")}
    return replace(cell, block=block[cell.row][order], **points)


def in_tiles(cell: Cell, segments: np.ndarray, inputs: Inputs) -> Iterator[tuple[np.ndarray, Cell]]:
    """Positions among some input rows, with the part of the cell that predicts them: all of it, or its nearest."""
    most = TILE_SENSORS if cell.layout == "grid" else max(DENSE_TILE_POINTS // len(cell.times), 2)
    if not cell.is_split or len(cell.segments) <= most:
        yield np.arange(len(segments)), cell
        return
    every, row = np.unique(
        np.vstack([segments, cell.segments])[:, inputs.columns("segment", "midpoint")], axis=0, return_inverse=True
    )
    for tile in tiles(every[:, 1:], row[len(segments) :], min(most, BLOCK_SEGMENTS)):
        if len(inside := np.flatnonzero(np.isin(row[: len(segments)], tile.rows))):
            yield inside, cell.some(np.isin(cell.row, tile.sensors))
