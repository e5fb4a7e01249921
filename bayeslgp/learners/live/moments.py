"""Training data for the deviation: every reading, summarised as the lagged moments of small groups of sensors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from bayeslgp.data.network import headings
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.moments import Moments
from bayeslgp.learners.live.data import TrainingData
from bayeslgp.localize.tiles import patches
from bayeslgp.posterior.optimize import average_information
from bayeslgp.posterior.trained import Trained

# Dense at first and then sparse, so that a few values show both quick and slow fading.
OFFSETS = np.array([0, 1, 2, 3, 5, 9, 17, 35])
MAX_SENSORS = 240
LEAST_VALUES = 50
# The scatter between days is measured on at least this many stretches, which are then shorter than a day.
LEAST_STRETCHES = 12
# About what `worth` finds on real roads.
FIRST_GUESS = 0.05


@dataclass(frozen=True, kw_only=True)
class Summary:
    """A cell, and how far each stretch of the window moves its moments: (stretches, blocks, points, points)."""

    cell: Cell
    influence: np.ndarray


def summarise(
    data: TrainingData, residual: np.ndarray, sensors: np.ndarray, serves: np.ndarray, size: int
) -> Summary | None:
    """Blocks of `size` of `sensors`, from each step where `serves` (steps,) is true. None if there are too few values.

    `residual` is (all sensors, steps). Every step starts a replicate, so they overlap; `worth` allows for that.
    """
    problem, design = data.problem, data.problem.design
    sensors = sensors[(~np.isnan(residual[np.ix_(sensors, serves)])).sum(axis=1) > 1]
    if (~np.isnan(residual[np.ix_(sensors, serves)])).sum() < LEAST_VALUES:
        return None
    sensors = sensors[patches(problem.places[problem.sensed[sensors]], MAX_SENSORS, np.random.default_rng(0))]
    groups = _groups(data, sensors, min(size, len(sensors)))
    padded = np.pad(residual.astype(np.float32), ((0, 0), (0, OFFSETS[-1])), constant_values=np.nan)
    starts = np.flatnonzero(serves)
    days = round(len(serves) * design.inputs.interval / 1440)
    totals, counts = [], []
    for stretch in np.array_split(starts, min(max(days, LEAST_STRETCHES), len(starts))):
        values = padded[groups[:, :, None, None], OFFSETS[:, None] + stretch].reshape(len(groups), -1, len(stretch))
        seen = ~np.isnan(values)
        known, seen = np.where(seen, values, np.float32(0)), seen.astype(np.float32)
        totals.append(known @ known.swapaxes(1, 2))
        counts.append(seen @ seen.swapaxes(1, 2))
    total, count = np.array(totals, dtype=float), np.array(counts, dtype=float)
    pairs = np.maximum(count.sum(axis=0), 1.0)
    second = total.sum(axis=0) / pairs

    used, row = np.unique(groups, return_inverse=True)
    weight = np.where(np.isnan(residual[np.ix_(used, serves)]), np.nan, data.weight[np.ix_(used, serves)])
    latest = np.maximum(residual.shape[1] - 1 - OFFSETS[-1] + OFFSETS, 0)
    cell = Cell(
        layout="moments",
        segments=design.rows[problem.sensed[used]],
        times=time_rows(design.inputs.width, OFFSETS * design.inputs.interval),
        row=row.repeat(len(OFFSETS)),
        column=np.tile(np.arange(len(OFFSETS)), groups.size),
        y=residual[groups[:, :, None], latest].ravel().astype(float),
        # Each sensor's spread has taken up its own weight. One for all makes the likelihood separable.
        weight=np.full(groups.size * len(OFFSETS), np.nanmean(weight)),
        block=np.arange(len(groups)).repeat(second.shape[-1]),
        matrices=_without_negative_variance(second),
        replicates=1 / (1 / pairs).mean(axis=(1, 2)) / len(OFFSETS),
        scale=max(float(np.sqrt(np.einsum("bii->", second) / second[..., 0].size)), 0.01),
        summarised=int((~np.isnan(weight)).sum()),
    )
    return Summary(cell=cell, influence=(total - count * second) / pairs)


def empty_cell(data: TrainingData, residual: np.ndarray) -> Cell:
    """With no points, and priors scaled to what few `residual`s there are."""
    design, none = data.problem.design, np.zeros(0, dtype=int)
    return Cell(
        layout="scattered",
        segments=design.rows[:1],
        times=time_rows(design.inputs.width, np.zeros(1)),
        row=none,
        column=none,
        y=np.zeros(0),
        weight=np.zeros(0),
        block=none,
        scale=max(float(np.sqrt(np.nanmean(residual**2))), 0.05 * float(data.free_speed.mean())),
    )


def worth(trained: Trained, summary: Summary) -> float:
    """The share of its nominal replicates that a cell is worth, by the sandwich estimate: tr(I) / tr(H⁻¹J).

    H is the curvature that the replicates claim, and J the scatter of the score between stretches of the window.
    """
    graphs, cell, theta = trained.graphs, trained.cell, trained.mode.theta
    likelihood, stretches = cell.likelihood(), len(summary.influence)
    assert isinstance(likelihood, Moments)
    slope, second = graphs.log_posterior(cell, likelihood), likelihood.second
    here, scores = slope(theta)[1], []
    for influence in summary.influence:
        likelihood.observe(second + influence)
        scores.append(slope(theta)[1] - here)
    likelihood.observe(second)
    claimed = average_information(graphs.factors_in_use(cell), likelihood, theta)
    # Directions that the data say nothing of have no score either, and count for neither.
    inverse = np.linalg.inv(claimed + np.eye(len(theta)))
    scatter = np.einsum("si,ij,sj->", scores, inverse, scores) * stretches / max(stretches - 1, 1)
    return float(min(np.vdot(inverse, claimed) / max(scatter, 1e-12), 1.0))


def tempered(cell: Cell, share: float) -> Cell:
    assert cell.replicates is not None
    return replace(cell, replicates=share * cell.replicates)


def _groups(data: TrainingData, sensors: np.ndarray, size: int) -> np.ndarray:
    """(groups, size) sensors: pairs of neighbours, joined with near and with far pairs so that all distances occur."""
    rows = data.problem.sensed[sensors]
    course, places = headings(data.problem.network)[rows], data.problem.places[rows]
    apart = (cdist(places, places) + 100) * (2 - course @ course.T)
    free, order = np.ones(len(sensors), dtype=bool), []
    for first, second in zip(*np.unravel_index(np.argsort(apart.round(3), axis=None, kind="stable"), apart.shape)):
        if first < second and free[first] and free[second]:
            free[[first, second]] = False
            order.append([first, second])
    pairs: np.ndarray = np.array(order, dtype=int).reshape(-1, 2)
    left = list(range(len(pairs)))
    chain: list[int] = []
    while left:
        nearest = len(chain) % 4 == 1
        chain.append(
            left.pop(int(apart[pairs[chain[-1], 0], pairs[np.array(left), 0]].round(3).argmin()) if nearest else 0)
        )
    # The last group is filled from the first, so that no sensor is left out.
    every = np.concatenate([pairs[chain].ravel(), np.flatnonzero(free)])
    return sensors[np.resize(every, (-(-len(every) // size), size))]


def _without_negative_variance(second: np.ndarray) -> np.ndarray:
    """With gaps, each moment has its own pairs of readings, and together they need not be a covariance."""
    values, vectors = np.linalg.eigh(second)
    return (vectors * values.clip(0)[:, None]) @ vectors.swapaxes(1, 2)
