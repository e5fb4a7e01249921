"""Training data for the deviation: small groups of nearby sensors over two dozen steps."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bayeslgp.forecasting.problem import Problem
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.localize.tiles import patches

# Dense at first and then sparse, so that a dozen values show both quick and slow fading.
OFFSETS = np.array([0, 1, 2, 3, 4, 5, 7, 9, 12, 15, 19, 23])
SPAN = 24
CANDIDATES = 7


@dataclass(frozen=True, kw_only=True)
class BlockPlan:
    """How many blocks, of how many sensors each, from a pool of how many."""

    blocks: int
    size: int
    pool: int


CITY_PLAN = BlockPlan(blocks=200, size=3, pool=120)
LOCAL_PLAN = BlockPlan(blocks=120, size=2, pool=80)


def block_cell(
    problem: Problem,
    residual: np.ndarray,
    weight: np.ndarray,
    sensors: np.ndarray,
    serves: np.ndarray,
    plan: BlockPlan,
    rng: np.random.Generator,
) -> tuple[Cell, np.ndarray]:
    """Sample blocks that share no value from `sensors`, around the steps where `serves` (steps,) is true.

    `residual` and `weight` are (all sensors, steps). Also returns each point's (sensor, step), (2, points).
    """
    design, places = problem.design, problem.places[problem.sensed]
    sensors = sensors[patches(places[sensors], plan.pool, rng)]
    starts = np.arange(0, residual.shape[1], SPAN)
    steps = starts[serves[np.minimum(starts + SPAN // 3, len(serves) - 1)], None] + OFFSETS
    values = np.pad(residual[sensors], ((0, 0), (0, SPAN)), constant_values=np.nan)[:, steps]
    free = (~np.isnan(values)).sum(axis=2) >= 2
    members: list[tuple[int, int, int]] = []
    if free.any():
        ranks = np.arange(min(CANDIDATES, len(sensors))) + 1
        nearest = KDTree(places[sensors]).query(places[sensors], ranks)[1]
        blocks = 0
        for sensor, stretch in rng.permutation(np.argwhere(free)):
            if free[sensor, stretch] and blocks < plan.blocks:
                others = [other for other in nearest[sensor] if other != sensor and free[other, stretch]]
                group = [sensor, *rng.permutation(np.array(others, dtype=int))[: plan.size - 1]]
                free[group, stretch] = False
                members += [(blocks, member, stretch) for member in group]
                blocks += 1
            if blocks == plan.blocks:
                break
    block, member, stretch = np.array(members, dtype=int).reshape(-1, 3).T
    which, column = np.nonzero(~np.isnan(values[member, stretch]))
    where = np.stack([sensors[member[which]], steps[stretch[which], column]])
    used, row = np.unique(where[0], return_inverse=True)
    times = time_rows(design.inputs.width, OFFSETS * design.inputs.interval)
    cell = Cell(
        layout="blocks",
        segments=design.rows[problem.sensed[used]],
        times=times,
        row=row,
        column=column,
        y=residual[*where].astype(float),
        weight=weight[*where].astype(float),
        block=block[which],
    )
    return cell, where
