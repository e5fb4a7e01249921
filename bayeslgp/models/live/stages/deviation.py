"""The deviation's hyperparameters, from every reading, summarised as the lagged moments of small groups of sensors.

That is a composite likelihood: groups and starting steps are taken as independent, though they overlap. So it is
tempered, by the magnitude adjustment of Ribatet, Cooley and Davison (2012), Statistica Sinica 22.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from bayeslgp.data.network import headings
from bayeslgp.data.tiles import patches
from bayeslgp.data.window import MINUTES_PER_DAY, daily_profile
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.moments import Moments
from bayeslgp.inference.optimize import information, train
from bayeslgp.inference.posterior import Trained
from bayeslgp.models.live import tuning
from bayeslgp.models.live.learner import Learner
from bayeslgp.models.live.stages.usual import free_speed
from bayeslgp.models.live.state import SLOTS, Memberships, cell_label
from bayeslgp.models.live.window import Window
from bayeslgp.models.nmf import factorize, memberships
from bayeslgp.parallel import Executor, in_threads

# A group of the city is two pairs of neighbours. A local cell learns only time kernels, for which one pair does.
CITY_GROUP = 4
LOCAL_GROUP = 2
LEAST_READINGS = 50
# The score's scatter is measured between days, or with fewer than this, between so many shorter stretches.
LEAST_STRETCHES = 12


@dataclass(frozen=True, kw_only=True)
class LaggedMoments:
    """A `cell`, and how far each stretch of the window moves its moments: (stretches, groups, points, points)."""

    cell: Cell
    influence: np.ndarray


def learn_deviation(learner: Learner, window: Window, residual: np.ndarray, executor: Executor) -> Memberships:
    """Add the city-wide cell and the local ones to `learner`. `residual` is (sensors, steps), over the spreads."""
    process = learner.process_of("deviation")
    clusters = window.problem.settings.clusters or tuning.CLUSTERS
    memberships = find_memberships(residual, window.folds.minute, clusters)
    sensors = np.arange(len(residual))
    in_window = window.folds.fold >= 0
    moments = lagged_moments(window, residual, sensors, in_window, CITY_GROUP)
    if moments is None:
        learner.cells["deviation"] = train(process, _empty_cell(window, residual))
        learner.notes.append("There are too few readings to learn the deviation, so it keeps its priors.")
        return memberships

    untempered = train(process, moments.cell)
    power = magnitude_adjustment(untempered, moments)
    city = train(process, _tempered(moments.cell, power), start=untempered.mode.theta)
    learner.cells["deviation"] = city
    if clusters > 1 and city.graphs.temporal_names():
        road_label = memberships.road_label(sensors)
        time_label = memberships.time_label(window.folds.minute)
        local = {}
        for road, time in np.ndindex(clusters, clusters):
            starts = in_window & (time_label == time)
            if found := lagged_moments(window, residual, sensors[road_label == road], starts, LOCAL_GROUP):
                local[cell_label(road, time)] = _tempered(found.cell, power)
        learner.train_local_cells(local, clusters, executor)
    return memberships


def lagged_moments(
    window: Window, residual: np.ndarray, sensors: np.ndarray, starts: np.ndarray, size: int
) -> LaggedMoments | None:
    """Of groups of `size` of `sensors`, from each step where `starts` (steps,) is true. None with too few readings.

    `residual` is (all sensors, steps). A point is one sensor of a group at one lag.
    """
    problem = window.problem
    interval = window.timing.interval
    readings = (~np.isnan(residual[np.ix_(sensors, starts)])).sum(axis=1)
    sensors = sensors[readings > 1]
    if readings[readings > 1].sum() < LEAST_READINGS:
        return None
    places = problem.design.places[problem.sensed[sensors]]
    sensors = sensors[patches(places, tuning.MOMENT_SENSORS, np.random.default_rng(0))]
    groups = _groups(window, sensors, min(size, len(sensors)))
    lags = np.array(window.timing.rising(tuning.MOMENT_LAGS))

    steps = np.flatnonzero(starts)
    days = round(len(starts) * interval / MINUTES_PER_DAY)
    stretches = np.array_split(steps, min(max(days, LEAST_STRETCHES), len(steps)))
    total, count = _cross_products(residual, groups, lags, stretches)
    pairs = np.maximum(count.sum(axis=0), 1.0)
    second = total.sum(axis=0) / pairs

    used, row = np.unique(groups, return_inverse=True)
    weights = window.weight[np.ix_(used, starts)][~np.isnan(residual[np.ix_(used, starts)])]
    latest_steps = np.maximum(residual.shape[1] - 1 - lags[-1] + lags, 0)
    harmonic_mean_pairs = 1 / (1 / pairs).mean(axis=(1, 2))
    cell = Cell(
        layout="moments",
        segments=problem.design.rows[problem.sensed[used]],
        times=time_rows(problem.design.inputs.width, lags * interval),
        row=row.repeat(len(lags)),
        column=np.tile(np.arange(len(lags)), groups.size),
        y=residual[groups[:, :, None], latest_steps].ravel().astype(float),
        # Each sensor's spread has taken up its own weight. One for all makes the likelihood separable.
        weight=np.full(groups.size * len(lags), weights.mean()),
        block=np.arange(len(groups)).repeat(second.shape[-1]),
        matrices=_nearest_covariance(second),
        replicates=harmonic_mean_pairs / len(lags),
        scale=max(float(np.sqrt(np.einsum("gii->gi", second).mean())), 0.01),
        summarised=len(weights),
    )
    return LaggedMoments(cell=cell, influence=(total - count * second) / pairs)


def magnitude_adjustment(trained: Trained, moments: LaggedMoments) -> float:
    """The power, at most 1, that gives the composite likelihood the width of its sandwich estimate: p / tr(H⁻¹J).

    H is the information that the likelihood claims, and J the variance of its score between stretches of the window.
    """
    theta = trained.mode.theta
    likelihood = trained.cell.likelihood()
    assert isinstance(likelihood, Moments)
    log_likelihood = trained.graphs.log_likelihood(trained.cell, likelihood)
    second = likelihood.second
    _, at_the_data = log_likelihood(theta)
    scores = []
    for influence in moments.influence:
        likelihood.observe(second + influence)
        scores.append(log_likelihood(theta)[1] - at_the_data)
    likelihood.observe(second)

    claimed = information(log_likelihood, theta, trained.prior_sd())
    # Directions that the data say nothing of have no score either, and count neither in p nor in the trace.
    inverse = np.linalg.inv(claimed + np.eye(len(theta)))
    effective_size = np.vdot(inverse, claimed)
    trace = np.einsum("si,ij,sj->", scores, inverse, scores) * len(scores) / max(len(scores) - 1, 1)
    return float(min(effective_size / max(trace, 1e-12), 1.0))


def _tempered(cell: Cell, power: float) -> Cell:
    assert cell.replicates is not None
    return replace(cell, replicates=power * cell.replicates)


def _cross_products(
    residual: np.ndarray, groups: np.ndarray, lags: np.ndarray, stretches: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The sums of products of any two points, and the number of their terms: (stretches, groups, points, points)."""
    padded = np.pad(residual.astype(np.float32), ((0, 0), (0, lags[-1])), constant_values=np.nan)

    def in_stretch(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = padded[groups[:, :, None, None], lags[:, None] + steps].reshape(len(groups), -1, len(steps))
        is_gap = np.isnan(values)
        known = np.where(is_gap, np.float32(0), values)
        seen = (~is_gap).astype(np.float32)
        return known @ known.mT, seen @ seen.mT

    totals, counts = zip(*in_threads(in_stretch, stretches))
    return np.array(totals, dtype=float), np.array(counts, dtype=float)


def _groups(window: Window, sensors: np.ndarray, size: int) -> np.ndarray:
    """(groups, size) sensors: pairs of neighbours, joined with near and with far pairs so that all distances occur."""
    rows = window.problem.sensed[sensors]
    heading = headings(window.problem.network)[rows]
    places = window.problem.design.places[rows]
    # Opposite directions count as three times as far apart, even at the same place. Rounding makes ties exact.
    apart = ((cdist(places, places) + 100) * (2 - heading @ heading.T)).round(3)

    is_single = np.ones(len(sensors), dtype=bool)
    waiting = []
    for first, second in zip(*np.unravel_index(np.argsort(apart, axis=None, kind="stable"), apart.shape)):
        if first < second and is_single[first] and is_single[second]:
            is_single[[first, second]] = False
            waiting.append((first, second))

    pairs: list[tuple[int, int]] = []
    while waiting:
        # Every other group takes the nearest pair for its second, and the rest take whichever is next.
        takes_nearest = len(pairs) % 4 == 1
        chosen = int(apart[pairs[-1][0], [first for first, _ in waiting]].argmin()) if takes_nearest else 0
        pairs.append(waiting.pop(chosen))
    # The last group is filled from the first, so that no sensor is left out.
    order = np.append(np.array(pairs, dtype=int), np.flatnonzero(is_single))
    return sensors[np.resize(order, (-(-len(order) // size), size))]


def _nearest_covariance(second: np.ndarray) -> np.ndarray:
    """With gaps, each moment has its own pairs of readings, and together they need not be a covariance."""
    values, vectors = np.linalg.eigh(second)
    return (vectors * values.clip(0)[:, None]) @ vectors.mT


def _empty_cell(window: Window, residual: np.ndarray) -> Cell:
    """With no points, and priors scaled to what few residuals there are."""
    design = window.problem.design
    none = np.zeros(0, dtype=int)
    return Cell(
        layout="scattered",
        segments=design.rows[:1],
        times=time_rows(design.inputs.width, np.zeros(1)),
        row=none,
        column=none,
        y=np.zeros(0),
        weight=np.zeros(0),
        block=none,
        scale=max(float(np.sqrt(np.nanmean(residual**2))), 0.05 * float(free_speed(window).mean())),
    )


def find_memberships(residual: np.ndarray, minute: np.ndarray, clusters: int) -> Memberships:
    """Factorise the size of (sensors, steps) residuals by time of day: it is their variance that cells describe."""
    size = daily_profile(np.abs(residual), minute, MINUTES_PER_DAY / SLOTS)
    # The root keeps a few wild sensors from taking a component to themselves.
    found = factorize(np.sqrt(size + 1e-6), clusters, penalty=0.0, seed=0)
    return Memberships(road=_shares(found.W), time=_shares(found.H.T))


def _shares(factor: np.ndarray) -> np.ndarray:
    """Without a penalty a component's scale is arbitrary; equal means make the shares comparable."""
    return memberships(factor / np.maximum(factor.mean(axis=0), 1e-12))
