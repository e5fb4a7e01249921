"""Declarations on the fast path against the same declarations in plain `pm.gp.Marginal`."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from samples import DECLARATIONS, ORIGIN, UNCOMPILED, VARIANTS, city, fitted

from bayeslgp.gp.compiling.conditional import conditional
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.declaring.models import plain_model
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.grid import GridConditional
from bayeslgp.gp.solvers.vecchia import ConditioningSet, VecchiaConditional
from bayeslgp.models.live.tables import tabulate


def as_point(model, theta):
    return dict(zip((value.name for value in model.value_vars), theta, strict=True))


def assert_same_density(trained, cell, theta):
    model = plain_model(trained.process, cell)
    logp = model.logp()
    plain = model.compile_fn([logp, *pytensor.grad(logp, model.value_vars)], inputs=model.value_vars, mode=UNCOMPILED)
    expected = plain(as_point(model, theta))
    value, gradient = trained.graphs.log_posterior(cell)(theta)
    assert_allclose([value, *gradient], expected, rtol=1e-6, atol=1e-6)
    return model


def plain_prediction(model, theta, X, noise=False):
    with model:
        moments = model.replace_rvs_by_values(model.gp._predict_at(X, diag=True, pred_noise=noise))
    function = model.compile_fn(moments, inputs=model.value_vars, mode=UNCOMPILED, on_unused_input="ignore")
    return function(as_point(model, theta))


def every_pair(segments, times):
    return (segments[:, None] + times).reshape(-1, segments.shape[1])


def near_mode(trained, seed=0):
    return trained.mode.theta + np.random.default_rng(seed).normal(0, 0.3, len(trained.mode.theta))


@pytest.mark.parametrize("model", [*VARIANTS, *DECLARATIONS], ids=lambda each: getattr(each, "name", each))
def test_density_gradient_and_predictions(model):
    fit = fitted(model)
    trained = fit.fitted.cells[fit.cells[0]]
    theta, segments = near_mode(trained), fit.problem.design.rows[::3]
    plain = assert_same_density(trained, trained.cell, theta)
    times = time_rows(segments.shape[1], np.array([0.0, 485.0, 1435.0]))
    ours = conditional(trained.graphs, trained.cell, theta).moments(segments, times)
    assert_allclose(np.reshape(ours, (2, -1)), plain_prediction(plain, theta, every_pair(segments, times)), rtol=1e-6)


def test_the_published_forecast_is_that_of_the_model_a_user_takes_away():
    fit = fitted("gp")
    forecast, model = fit.predict(steps=2), fit.pymc_model(0)
    assert isinstance(model.gp, pm.gp.Marginal)
    theta = np.log([fit.idata.posterior[rv.name].item() for rv in model.free_RVs])
    mean, variance = plain_prediction(model, theta, fit.inputs(forecast["time"].unique()).to_numpy(), noise=True)
    assert_allclose(forecast["mean"], mean, rtol=1e-6)
    # A single reading also scatters about the window's mean, as those of about that hour did.
    rows = city()[1].to_frame()
    rows = rows[rows["segment"].isin(fit.sensors) & rows["time"].between("2024-03-05 08:05", ORIGIN)]
    rows = rows[(rows["time"].dt.day_of_week < 5) & rows["time"].dt.hour.isin([7, 8])]
    scatter = rows.groupby(["segment", rows["time"].dt.time])["speed"].var(ddof=0).mean()
    assert (forecast["sd"] ** 2 - variance).mean() == pytest.approx(scatter, rel=0.2)


@pytest.mark.parametrize("gaps", [0.0, 0.25])
@pytest.mark.parametrize("seed", range(2))
def test_the_profile_on_a_grid(seed, gaps):
    fit, rng = fitted("live"), np.random.default_rng(seed)
    trained, rows = fit.fitted.cells["profile"], fit.problem.design.rows
    segments, times = rng.permutation(rows)[:5], rng.permutation(trained.cell.times)[:7]
    row, column = np.nonzero(rng.random((5, 7)) >= gaps)
    weight = rng.uniform(0.5, 2, 7)
    cell = Cell(
        layout="grid",
        segments=segments,
        times=times,
        row=row,
        column=column,
        y=rng.normal(0, 4, len(row)),
        weight=weight[column],
        block=0 * row,
    )
    theta = near_mode(trained, seed)
    plain = assert_same_density(trained, cell, theta)

    graphs, new, when = trained.graphs, np.vstack([segments[:2], rows[:3]]), trained.cell.times[::20]
    grid = cell.likelihood()
    inverse = GridConditional(graphs.factors(cell)(theta), grid.weight, grid.excess)
    cross = graphs.factors(cell, new, segments, when, times)(theta)
    pieces = cross.products(new[:, :1] == segments[:, 0], (len(when), 7))
    mean = sum(a @ inverse.solve(grid.y) @ b.T for a, b in pieces)
    prior = graphs.diagonals(cell, new, when, theta).variance((len(new), len(when)))
    ours = np.reshape([mean, prior - inverse.explained_variance(pieces)], (2, -1))
    assert_allclose(ours, plain_prediction(plain, theta, every_pair(new, when)), rtol=1e-6, atol=1e-6)


def test_kriging_the_deviation_from_a_segments_members():
    learner, rng = fitted().fitted, np.random.default_rng(0)
    problem, city, horizons = learner.problem, learner.cells["deviation"], np.array([1, 4])
    around, row = learner.state.surroundings.neighbours, problem.sensed[0]
    given = ConditioningSet.of(own_lags=[0, 1, 2, 5], neighbours=6, neighbour_lags=[0, 3])
    values, weight = rng.normal(size=len(given.lag)), rng.uniform(0.5, 2, len(given.lag))
    seen = rng.random(len(values)) > 0.3
    time = tabulate(problem, [(city, city.mode.theta)])
    noise = np.where(seen, weight, np.nan)[:, None]
    weights = VecchiaConditional(time, given, horizons).weights(around.covariance[[row]], np.ones((1, 1)), noise)

    segments, width = problem.design.rows[problem.sensed[around.members[row]]], problem.design.inputs.width
    points = {"row": given.member[seen], "column": np.flatnonzero(seen), "y": values[seen], "weight": weight[seen]}
    cell = replace(
        city.cell,
        layout="scattered",
        block=np.zeros(seen.sum(), dtype=int),
        matrices=None,
        segments=segments,
        times=time_rows(width, -5.0 * given.lag),
        **points,
    )
    targets = every_pair(segments[:1], time_rows(width, 5.0 * horizons))
    expected = plain_prediction(plain_model(city.process, cell), city.mode.theta, targets)
    # The members' covariance is stored in single precision.
    assert_allclose(
        [values @ weights.mean[..., 0], weights.variance[:, 0] - time.noise], expected, rtol=1e-4, atol=1e-5
    )


@pytest.mark.parametrize(("label", "separable"), [("deviation", True), ("deviation", False), ("road 1, time 1", True)])
def test_the_deviation_from_moments_equals_plain_pymc_on_the_replicates(label, separable):
    trained, rng = fitted().fitted.cells[label], np.random.default_rng(0)
    size, theta = trained.cell.matrices.shape[-1], near_mode(trained)
    first = {name: getattr(trained.cell, name)[: 2 * size] for name in ("row", "column", "y", "weight", "block")}
    first["weight"] = np.full(2 * size, 1.3) if separable else rng.uniform(0.5, 2, 2 * size)
    values = rng.normal(0, 3, (3, 2, size))
    second = np.einsum("rbi,rbj->bij", values, values) / 3
    summary = replace(trained.cell, matrices=second, replicates=np.full(2, 3.0), **first)
    assert_same_density(trained, summary, theta)

    def one_by_one(y, block):
        points = {name: each[block * size :][:size] for name, each in first.items()} | {"y": y}
        cell = replace(summary, layout="scattered", matrices=None, **points)
        return np.hstack(trained.graphs.log_likelihood(cell, cell.likelihood())(theta))

    ours = np.hstack(trained.graphs.log_likelihood(summary, summary.likelihood())(theta))
    assert_allclose(ours, sum(one_by_one(values[at], at[1]) for at in np.ndindex(3, 2)), rtol=1e-8)


def test_a_response_with_its_correlated_errors():
    trained = fitted().fitted.cells["far response"]
    assert_same_density(trained, trained.cell, near_mode(trained))
