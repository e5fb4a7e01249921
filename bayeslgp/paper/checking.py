"""What the checks need of the paper's variants: held-out forecasts and replicas of the window's mean speeds."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayeslgp.data.window import usable_window
from bayeslgp.forecasting.mixture import Mixture
from bayeslgp.gp.compiling.conditional import Conditional
from bayeslgp.gp.declaring.design import standardised_features
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.simulate import draw_grid
from bayeslgp.learning.learner import REPLICA_SENSORS, HeldOut, Replicas
from bayeslgp.localize.tiles import patches
from bayeslgp.paper.cells import Localisation
from bayeslgp.paper.fitting import PaperCells
from bayeslgp.posterior.estimate import draws_to_average
from bayeslgp.posterior.trained import Trained, draw_priors


def training_points_held_out(learner: PaperCells, leave_out: str) -> Mixture:
    """(points,) of every cell in turn, each given the cell's other points, or those of its other segments."""
    count = draws_to_average(learner.cells.values())
    by_draw = []
    for draw in range(count):
        moments = []
        for trained in learner.cells.values():
            cell = trained.cell
            group = cell.row if leave_out == "segment" else np.arange(len(cell.y))
            moments.append(Conditional(trained.graphs, cell, trained.thetas(count)[draw]).leave_out(group))
        by_draw.append(learner.transform.law.normal(*np.hstack(moments)))
    return learner.transform.law.average(by_draw)


def fitted_slots(learner: PaperCells) -> np.ndarray:
    """(slots,): whether the fit's own cells serve every sensor at that time of day."""
    minute = learner.clusterings[0].slot_minutes
    is_fitted = np.ones(len(minute), dtype=bool)
    for local in learner.clusterings:
        for served in local.serving(learner.problem.sensed, minute, np.full(len(minute), learner.main_day_type)):
            is_fitted[served.during] &= served.region.label in learner.cells
    return is_fitted


def window_held_out(learner: PaperCells, leave_out: str, slots: np.ndarray) -> HeldOut:
    """Every mean speed at the `slots` (slots,), be it a training point or not, without itself or its segment."""
    first = learner.clusterings[0]
    window = first.window(learner.main_day_type)[:, slots]
    sensor, column = np.nonzero(~np.isnan(window))
    laws: list[Mixture] = []
    for local in learner.clusterings:
        means, variances = _window_moments(learner, local, leave_out, slots)[..., sensor, column]
        laws += map(learner.transform.law.normal, means, variances)
    return HeldOut(
        row=learner.problem.sensed[sensor],
        minute=first.slot_minutes[slots][column],
        observed=np.maximum(window[sensor, column], learner.transform.least_speed),
        forecast=learner.transform.law.average(laws),
    )


def replicate_window(learner: PaperCells, count: int, prior: bool, rng: np.random.Generator) -> Replicas:
    """The window's mean speeds again, at the times of day that the fit's cells cover, dated as on its last day."""
    problem = learner.problem
    day_type = learner.main_day_type
    sensors = patches(problem.places[problem.sensed], REPLICA_SENSORS, rng)
    rows = problem.sensed[sensors]
    observed = learner.clusterings[0].window(day_type)[sensors]
    minute = learner.clusterings[0].slot_minutes
    cells = learner.cells
    thetas = draw_priors(cells, count, rng) if prior else {label: each.thetas(count) for label, each in cells.items()}

    simulated = np.full((count, *observed.shape), np.nan)
    for local in learner.clusterings[:count]:
        draws = np.arange(local.number, count, len(learner.clusterings))
        for served in local.serving(rows, minute, np.full(len(minute), day_type)):
            if (label := served.region.label) in cells:
                segments = problem.design.rows[rows[served.inside]]
                times = time_rows(learner.inputs.width, minute[served.during], day_type)
                values = _replicas(cells[label], thetas[label][draws], segments, times, prior, rng)
                simulated[np.ix_(draws, served.inside, served.during)] = learner.transform.speed(values)
    is_gap = np.isnan(observed + simulated.sum(axis=0))
    last_day = problem.history.times[usable_window(problem.history, problem.calendar, day_type)[-1]].normalize()
    return Replicas(
        rows=rows,
        times=last_day + pd.to_timedelta(minute, "min"),
        of="the window's mean speeds",
        observed=np.where(is_gap, np.nan, observed),
        simulated=np.where(is_gap, np.nan, simulated),
    )


def _window_moments(learner: PaperCells, local: Localisation, leave_out: str, slots: np.ndarray) -> np.ndarray:
    """(2, draws, sensors, slots): the held-out mean and variance, noise included, on the process's scale."""
    problem = learner.problem
    day_type = learner.main_day_type
    minute = local.slot_minutes[slots]
    count = draws_to_average(learner.cells.values())
    # NMF labels a sensor by its own speeds. Left out, it must be labelled as an unsensed road is.
    labelled_as = _nearest_other_sensor(learner) if (leave_out, local.kind) == ("segment", "nmf") else problem.sensed
    moments = np.zeros((2, count, len(problem.sensed), len(minute)))
    for served in local.serving(labelled_as, minute, np.full(len(minute), day_type)):
        trained = learner.trained_on(local, served.region)
        segments = problem.design.rows[problem.sensed[served.inside]]
        times = time_rows(learner.inputs.width, minute[served.during], day_type)
        thetas = trained.thetas(draws_to_average([trained]))
        for theta, draws in zip(thetas, np.array_split(np.arange(count), len(thetas))):
            given = Conditional(trained.graphs, trained.cell, theta)
            without = given.leave_out_segments if leave_out == "segment" else given.leave_out_points
            mean, variance = without(segments, times)
            moments[0][np.ix_(draws, served.inside, served.during)] = mean
            moments[1][np.ix_(draws, served.inside, served.during)] = variance + given.noise
    return moments


def _nearest_other_sensor(learner: PaperCells) -> np.ndarray:
    """(sensors,) network rows."""
    sensed = learner.problem.sensed
    features = standardised_features(learner.problem.design)[sensed]
    pair = KDTree(features).query(features, [1, min(2, len(sensed))])[1]
    return sensed[np.where(pair[:, 0] == np.arange(len(sensed)), pair[:, 1], pair[:, 0])]


def _replicas(
    trained: Trained, thetas: np.ndarray, segments: np.ndarray, times: np.ndarray, prior: bool, rng: np.random.Generator
) -> np.ndarray:
    """(draws, segments, times) of one cell, with noise, for input rows and `thetas` (draws, hyperparameters)."""
    graphs = trained.graphs
    cell = trained.cell
    factors_at = graphs.factors(cell, segments, segments, times, times)
    found = []
    for theta in thetas:
        factors = factors_at(theta)
        if prior:
            latent = cell.mean + draw_grid(factors, (len(segments), len(times)), 1, rng)
        else:
            latent = Conditional(graphs, cell, theta).draw(segments, times, 1, rng)
        found.append(rng.normal(latent[0], np.sqrt(factors.noise)))
    return np.array(found)
