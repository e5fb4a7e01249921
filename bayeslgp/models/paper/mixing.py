"""The cells' own predictions and draws, and their mixture where several cells serve one segment and time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from bayeslgp.data.tiles import SEGMENTS_PER_DRAW, compact_groups
from bayeslgp.data.window import MINUTES_PER_DAY
from bayeslgp.gp.compiling.conditional import Conditional, conditional
from bayeslgp.gp.declaring.design import Design
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import draw_grid
from bayeslgp.inference.posterior import Trained, draws_to_average
from bayeslgp.models.mixture import SMALLEST_SD, Mixture
from bayeslgp.models.paper.blocks import in_tiles
from bayeslgp.models.paper.cells import Served
from bayeslgp.models.paper.means import Means

LEAST_DRAWS = 8

# A cell's mean and variance on the scale of the process, (rows, times) each, at some positions among what it serves.
type Moments = Callable[[Served, np.ndarray, Conditional], tuple[np.ndarray, np.ndarray]]


def mixture_of(serving: Sequence[tuple[Served, Trained]], rows: np.ndarray, times: int, moments: Moments) -> Mixture:
    """Of speeds, (rows, times, components). The cells that overlap share the draws that are averaged over."""
    local = serving[0][0].local
    depth = np.zeros((len(rows), times), dtype=int)
    for served, _ in serving:
        depth[np.ix_(served.inside, served.during)] += served.share > 0
    count = draws_of_each([trained for _, trained in serving], depth.max())
    weights, means, variances = np.zeros((3, *depth.shape, depth.max(), count))
    for served, trained in serving:
        for some, at_draws in conditionals(local.problem.design, trained, rows[served.inside], count):
            row, column = np.nonzero(served.share[some])
            place = served.inside[some[row]], served.during[column]
            depth[place] -= 1
            found = np.stack([moments(served, some, given) for given in at_draws], axis=-1)
            weights[*place, depth[place]] = served.share[some[row], column, None] / count
            means[*place, depth[place]], variances[*place, depth[place]] = found[:, row, column]
    # A layer that is not needed repeats the first, with no weight.
    means, variances = (np.where(weights > 0, each, each[:, :, :1]) for each in (means, variances))
    sds = np.maximum(np.sqrt(variances), SMALLEST_SD)
    return local.transform.family(*(each.reshape(*depth.shape, -1) for each in (weights, means, sds)))


def mixed_draws(
    serving: list[Served], shape: tuple[int, ...], drawn: Callable[[Served, np.ndarray], np.ndarray]
) -> np.ndarray:
    """(draws, rows, times), from each cell's own for some of the draws. A draw keeps to its cells wherever it can."""
    uniform = (np.arange(shape[0])[:, None, None] + 0.5) / shape[0]
    values = np.zeros(shape)
    passed = np.zeros(shape[1:])
    for served in serving:
        place = np.ix_(served.inside, served.during)
        is_taken = (passed[place] <= uniform) & (uniform < passed[place] + served.share)
        passed[place] += served.share
        if len(draws := np.flatnonzero(is_taken.any(axis=(1, 2)))):
            values[np.ix_(draws, served.inside, served.during)] += np.where(is_taken[draws], drawn(served, draws), 0)
    return values


def conditionals(
    design: Design, trained: Trained, rows: np.ndarray, count: int
) -> Iterator[tuple[np.ndarray, Iterator[Conditional]]]:
    """Positions among network `rows`, with the process that predicts them: at so many draws, or at its mode."""
    thetas = trained.thetas(min(count, draws_to_average([trained])))
    for some, cell in in_tiles(trained.cell, design.rows[rows], design.inputs):
        yield some, map(partial(conditional, trained.graphs, cell), thetas)


def latent_draws(
    design: Design, trained: Trained, rows: np.ndarray, times: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(count, rows, times) without noise, and that noise's variance in each draw, (count, 1, 1)."""
    latent = np.zeros((count, len(rows), len(times)))
    noise = np.zeros((count, 1, 1))
    shares = np.array_split(np.arange(count), min(count, draws_to_average([trained])))
    for some, at_draws in conditionals(design, trained, rows, count):
        for draws, given in zip(shares, at_draws):
            noise[draws] = given.noise
            for group in compact_groups(design.places[rows[some]], SEGMENTS_PER_DRAW):
                latent[np.ix_(draws, some[group])] = given.draw(design.rows[rows[some[group]]], times, len(draws), rng)
    return latent, noise


def of_a_reading(
    served: Served, rows: np.ndarray, given: Conditional, means: Means | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Its mean and variance on the scale of the process, (rows, times) each."""
    mean, variance = given.moments(served.local.problem.design.rows[rows], served.times)
    shift, scatter = scatter_of(served, rows, means)
    return mean + shift, variance + given.noise + scatter


def scatter_of(served: Served, rows: np.ndarray, means: Means | None = None) -> np.ndarray:
    """(2, rows, times): the mean and variance of what a single reading has beyond the window's mean."""
    means = means or served.local.means(served.region.day_type)
    [minute] = served.times[:, served.local.problem.design.inputs.columns("minute")].T
    table = served.local.transform.scatter(means, np.flatnonzero(served.region.rows[served.local.problem.sensed]))
    by_bin = table[:, served.local.problem.sensor_of[rows] + 1]
    return by_bin @ np.array(
        [np.interp(minute, means.minute, each, period=MINUTES_PER_DAY) for each in np.eye(len(means.minute))]
    )


def left_out(trained: Trained, parts: list[Cell], theta: np.ndarray, what: str) -> np.ndarray:
    """(2, points): the mean and variance of each value given the others of its part."""
    return np.hstack([conditional(trained.graphs, part, theta).leave_out(what) for part in parts])


def from_the_prior(
    trained: Trained, grid: Cell, thetas: np.ndarray, rng: np.random.Generator, weight: np.ndarray | None = None
) -> np.ndarray:
    """(draws, segments, times) on the `grid`'s input rows, with noise of that `weight` or else of the grid's own."""
    weight = grid.on_the_grid(grid.weight, 1.0) if weight is None else weight
    found = []
    for factors in map(trained.graphs.factors(grid), thetas):
        [latent] = draw_grid(factors, (len(grid.segments), len(grid.times)), 1, rng)
        found.append(rng.normal(grid.mean + latent, np.sqrt(factors.noise * weight)))
    return np.array(found)


def draws_of_each(cells: Iterable[Trained], sharing: int) -> int:
    """For each of so many cells or blocks that share the cost of a forecast."""
    count = draws_to_average(cells)
    return min(count, max(count // sharing, LEAST_DRAWS))
