"""Declarations on the fast path against the same declarations in plain `pm.gp.Marginal`."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from samples import DECLARATIONS, UNCOMPILED, VARIANTS, fitted

from bayeslgp.forecasters.live import deviation
from bayeslgp.gp.cell import Cell
from bayeslgp.gp.conditional import Conditional, cross_pieces, prior_variance
from bayeslgp.gp.grid import GridInverse
from bayeslgp.gp.inputs import time_rows


def as_point(model, theta):
    return dict(zip((value.name for value in model.value_vars), theta, strict=True))


def assert_same_density(trained, cell, theta):
    model = trained.process.plain_model(cell)
    logp = model.logp()
    plain = model.compile_fn([logp, *pytensor.grad(logp, model.value_vars)], inputs=model.value_vars, mode=UNCOMPILED)
    expected = plain(as_point(model, theta))
    value, gradient = trained.graphs.log_posterior(cell, cell.likelihood())(theta)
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
    trained = fit._forecaster.cells[fit.cells[0]]
    theta, segments = near_mode(trained), fit._problem.design.rows[::3]
    plain = assert_same_density(trained, trained.cell, theta)
    times = time_rows(segments.shape[1], np.array([0.0, 485.0, 1435.0]))
    ours = Conditional(trained.graphs, trained.cell, theta).moments(segments, times)
    assert_allclose(np.reshape(ours, (2, -1)), plain_prediction(plain, theta, every_pair(segments, times)), rtol=1e-6)


def test_the_published_forecast_is_that_of_the_model_a_user_takes_away():
    fit = fitted("gp")
    forecast, model = fit.predict(steps=2), fit.pymc_model(0)
    assert isinstance(model.gp, pm.gp.Marginal)
    theta = np.log([fit.idata.posterior[rv.name].item() for rv in model.free_RVs])
    mean, variance = plain_prediction(model, theta, fit.inputs(forecast["time"].unique()).to_numpy(), noise=True)
    assert_allclose(forecast["mean"], mean, rtol=1e-6)
    assert_allclose(forecast["sd"], np.sqrt(variance), rtol=1e-6)


@pytest.mark.parametrize("gaps", [0.0, 0.25])
@pytest.mark.parametrize("seed", range(2))
def test_the_profile_on_a_grid(seed, gaps):
    fit, rng = fitted("live"), np.random.default_rng(seed)
    trained, rows = fit._forecaster.cells["profile"], fit._problem.design.rows
    segments, times = rng.permutation(rows)[:5], rng.permutation(trained.cell.times)[:7]
    row, column = np.nonzero(rng.random((5, 7)) >= gaps)
    weight = rng.uniform(0.5, 2, 7)
    cell = Cell("grid", segments, times, row, column, rng.normal(0, 4, len(row)), weight[column], 0 * row, 0.0)
    theta = near_mode(trained, seed)
    plain = assert_same_density(trained, cell, theta)

    graphs, new, when = trained.graphs, np.vstack([segments[:2], rows[:3]]), trained.cell.times[::20]
    grid = cell.likelihood()
    inverse = GridInverse(graphs.factors(cell)(theta), grid.weight, grid.gaps)
    pieces = cross_pieces(graphs.factors(cell, new, segments, when, times)(theta), new, segments, (len(when), 7))
    mean = sum(a @ inverse.solve(grid.y) @ b.T for a, b in pieces)
    prior = prior_variance(graphs.diagonals(cell, new, when, theta), len(new), len(when))
    ours = np.reshape([mean, prior - inverse.explained_variance(pieces)], (2, -1))
    assert_allclose(ours, plain_prediction(plain, theta, every_pair(new, when)), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("label", ["deviation", "road 1, time 1"])
def test_the_deviation_in_blocks(label):
    trained = fitted("live")._forecaster.cells[label]
    kept = trained.cell.block < 3
    parts = {name: getattr(trained.cell, name)[kept] for name in ("row", "column", "y", "weight", "block")}
    assert_same_density(trained, replace(trained.cell, **parts), near_mode(trained))


def test_kriging_the_deviation_from_a_segments_members():
    forecaster, rng = fitted("live")._forecaster, np.random.default_rng(0)
    problem, city, horizons = forecaster.problem, forecaster.cells["deviation"], np.array([1, 4])
    members = forecaster.arrays["background.members"][problem.sensed[:1]]
    covariance = forecaster.arrays["background.covariance"][problem.sensed[:1]]
    values, weight = rng.normal(size=len(deviation.LAG)), rng.uniform(0.5, 2, len(deviation.LAG))
    seen = rng.random(len(values)) > 0.3
    kriging = deviation.Kriging.build(problem, [(city, city.mode.theta)], horizons)
    weights, variance = kriging.weights(covariance, np.ones((1, 1)), np.where(seen, weight, np.nan)[None])

    segments, width = problem.design.rows[problem.sensed[members[0]]], problem.design.inputs.width
    points = deviation.MEMBER[seen], np.flatnonzero(seen), values[seen], weight[seen], np.zeros(seen.sum())
    cell = Cell("scattered", segments, time_rows(width, -5.0 * deviation.LAG), *points, 0.0, scale=city.cell.scale)
    targets = every_pair(segments[:1], time_rows(width, 5.0 * horizons))
    expected = plain_prediction(city.process.plain_model(cell), city.mode.theta, targets)
    # The members' covariance is stored in single precision.
    assert_allclose([values @ weights[0], variance[0] - kriging.noise], expected, rtol=1e-4, atol=1e-5)
