"""The profile's training grid and the NMF's clusters, as release 1.0 chose them."""

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY, grouped_mean
from bayeslgp.forecasting.cells import SLOTS, Memberships
from bayeslgp.forecasting.problem import Problem
from bayeslgp.gp.declaring.inputs import TIME_COLUMNS
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.learning.smoother import Binned
from bayeslgp.localize.nmf import factorize
from bayeslgp.localize.partition import memberships
from bayeslgp.localize.tiles import patches

MAX_TRAINING_TIMES = 96
MAX_TRAINING_GAPS = 4


def training_cell(problem: Problem, binned: Binned, level: np.ndarray, most: int, rng: np.random.Generator) -> Cell:
    """A nearly complete sub-grid of at `most` that many sensors, on which the likelihood is exact and cheap."""
    segments, places = problem.design.rows[problem.sensed], problem.places[problem.sensed]
    rows = patches(places, 2 * most, rng)
    y, weight = binned.means(-1, rows, level)
    # Too many columns are thinned from nights and weekends, where there is least profile to learn.
    minute, weekend = (binned.times[:, TIME_COLUMNS.index(name) - len(TIME_COLUMNS)] for name in ("minute", "weekend"))
    quietness = np.where(np.isnan(y).all(axis=0), np.inf, np.abs(minute - 13 * 60) + 400 * weekend)
    keep_column = (quietness.argsort(kind="stable").argsort() < MAX_TRAINING_TIMES) & np.isfinite(quietness)
    keep_row = np.ones(len(y), dtype=bool)
    # Each gap slows the likelihood, so none is borne while there are sensors to spare.
    while (gaps := np.isnan(y) & keep_row[:, None] & keep_column).sum() > MAX_TRAINING_GAPS * (keep_row.sum() <= most):
        by_row, by_column = gaps.sum(axis=1) / keep_column.sum(), gaps.sum(axis=0) / keep_row.sum()
        if by_row.max() >= by_column.max() and keep_row.sum() > 1:
            keep_row[by_row.argmax()] = False
        else:
            keep_column[by_column.argmax()] = False
    kept = np.flatnonzero(keep_row)
    kept = kept[patches(places[rows[kept]], most, rng)]
    columns = np.flatnonzero(keep_column & ~np.isnan(y[kept]).all(axis=0))

    y, weight = y[np.ix_(kept, columns)], weight[np.ix_(kept, columns)]
    row, column = np.nonzero(~np.isnan(y))
    typical = np.bincount(column, weight[row, column]) / np.bincount(column)
    return Cell(
        layout="grid",
        segments=segments[rows[kept]],
        times=binned.times[columns],
        row=row,
        column=column,
        y=y[row, column],
        weight=typical[column],
        block=0 * row,
    )


def find_memberships(residual: np.ndarray, minute: np.ndarray, clusters: int, seed: int) -> Memberships:
    """Factorise the size of (sensors, steps) residuals by time of day: it is their variance that cells describe."""
    size = grouped_mean(np.abs(residual), (minute * SLOTS / MINUTES_PER_DAY).astype(int), SLOTS)[0]
    # The root keeps a few wild sensors from taking a component to themselves.
    found = factorize(np.sqrt(size + 1e-6), clusters, penalty=0.0, seed=seed)
    # Without a penalty a component's scale is arbitrary; equal means make the shares comparable.
    road, time = (factor / np.maximum(factor.mean(axis=0), 1e-12) for factor in (found.W, found.H.T))
    return Memberships(road=memberships(road**2), time=memberships(time**2))
