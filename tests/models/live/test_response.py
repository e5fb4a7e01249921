"""The response's distribution and its regression, on examples whose truth is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import fitted
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from bayeslgp.gp.declaring.inputs import feature_inputs
from bayeslgp.gp.declaring.process import Process
from bayeslgp.inference.optimize import train
from bayeslgp.models.live.response.distribution import (
    PARAMETERS,
    Parameters,
    reading_distribution,
    repeat_chance,
    with_repeats,
)
from bayeslgp.models.live.response.examples import Examples
from bayeslgp.models.live.response.functions import volatility
from bayeslgp.models.live.response.optimiser import Freedom, optimise_response
from bayeslgp.models.live.response.process import inducing_cell, posterior_mean
from bayeslgp.models.live.stages.newton import Scoring, response_cell
from bayeslgp.models.live.stages.responses import learn_own_response
from bayeslgp.models.live.tuning import ResponsePlan
from bayeslgp.presets import live

NAMES = ("last_speed", "city_deviation")


def true_shift(x):
    return 2 * np.tanh(2 * x[0]) * (x[1] > 0)


def true_scale(x):
    return np.exp(0.5 * np.sin(1.5 * x[1]))


def examples(count=30_000, seed=0):
    """Errors with a long lower tail, about a Gaussian forecast of 50 ± 1 on a road whose free speed is 10."""
    rng = np.random.default_rng(seed)
    x, ones = rng.normal(size=(2, count)).astype(np.float32), np.ones((1, count), dtype=np.float32)
    observed = 50 + true_shift(x) + true_scale(x) * (2 - rng.gamma(2, size=(1, count))) / np.sqrt(2)
    cases = np.arange(count)
    return Examples(
        names=NAMES,
        features=x,
        horizon=ones.astype(int),
        observed=observed.astype(np.float32),
        mean=50 * ones,
        sd=ones,
        free=10 * ones[0],
        sensor=cases % 4,
        step=cases,
        group=cases // 300,
        latest=np.nan * ones[0],
        resolution=0 * ones[0],
    )


def process():
    return Process(declare=live.response, inputs=feature_inputs(NAMES, fitted("gp").problem.design.inputs))


def optimised(given, shift=True, **plan):
    plan = ResponsePlan(**{"inducing_points": 40, "iterations": 400} | plan)
    return optimise_response(given, NAMES, plan, Freedom(shift=shift))


def learned(given, **plan):
    first = optimised(given, **plan)
    trained = train(process(), response_cell(given, first, process().inputs, shift=True))
    return posterior_mean(first, trained, trained.thetas(1))


def test_a_road_that_stands_still_is_forecast_to_read_exactly_zero():
    given = examples()
    is_closed = given.features[0] > 1
    given = replace(given, observed=np.where(is_closed, 0, given.observed - 45).clip(0), mean=given.mean - 45)
    law = reading_distribution(given.mean[0], given.sd[0], given.free, learned(given).parameters(given.features)[:, 0])
    chance_of_zero = np.exp(law.log_density(np.zeros(len(is_closed))))
    assert np.median(chance_of_zero[is_closed]) > 0.75


def test_repeats_keep_the_mean_and_have_their_chance_over_the_resolution_as_density():
    rng = np.random.default_rng(0)
    free, chance, latest = np.full(50, 60.0), rng.uniform(0.1, 0.7, 50), rng.normal(50, 3, 50)
    latest[:10] = np.nan
    new = reading_distribution(np.full(50, 50.0), np.full(50, 1.0), free, rng.normal(0, 0.3, (PARAMETERS, 50)))
    both = with_repeats(new, chance, latest, np.full(50, 2.0), free)
    assert_allclose(both.weights.sum(axis=-1), 1)
    assert_allclose(both.mean(), new.mean())
    assert_allclose(both.quantile(0.05)[:10], new.quantile(0.05)[:10], atol=1e-5)
    at_latest = both.weights[:, -1] * stats.norm.pdf(latest, both.means[:, -1], both.sds[:, -1])
    assert_allclose(at_latest[10:], chance[10:] / 2)


@pytest.mark.parametrize("share", [0.0, 0.3])
def test_true_repeats_are_told_from_readings_that_round_to_the_latest(share):
    given, rng = examples(), np.random.default_rng(1)
    latest, new = (50 + rng.normal(0, 1.5, (2, len(given.sensor)))).round().astype(np.float32)
    observed = np.where(rng.random(len(new)) < share, latest, new)
    assert (observed == latest).mean() > share + 0.1
    features = np.array([latest - 50, given.features[1]])
    given = replace(given, features=features, observed=observed[None], latest=latest, resolution=1 + 0 * latest)
    assert repeat_chance(Parameters.of(learned(given, rate=0.1).parameters(features))).mean() == pytest.approx(
        share, abs=0.04
    )


@pytest.mark.parametrize("shift_by_gradients", [True, False])
def test_it_finds_the_shift_the_scale_and_the_skew(shift_by_gradients):
    new = examples(5000, seed=1)
    response = learned(examples(100_000), shift=shift_by_gradients, inducing_points=64)
    forecast = reading_distribution(new.mean, new.sd, new.free, response.parameters(new.features))
    assert np.abs(forecast.mean()[0] - 50 - true_shift(new.features)).mean() < 0.15
    if shift_by_gradients:
        assert np.abs(forecast.sd()[0] / true_scale(new.features) - 1).mean() < 0.1
        pit = forecast.cdf(new.observed)
        assert [(pit < 0.05).mean(), (pit > 0.95).mean()] == pytest.approx([0.05, 0.05], abs=0.015)


def test_the_first_step_has_as_many_breakdowns_as_the_readings():
    """Free flow is steady, but for a rare fall that lasts. Replicas would compound any excess of those."""
    given, rng, horizons = examples(100_000), np.random.default_rng(3), np.arange(1, 5)[:, None]
    falls = np.maximum.accumulate(rng.random((4, len(given.sensor))) < 0.02)
    flowing = 50 + 0.3 * true_shift(given.features) * horizons
    observed = (flowing - 6 * falls + rng.normal(0, 0.15, falls.shape)).astype(np.float32)
    ones = np.ones_like(observed)
    given = replace(given, horizon=horizons * ones.astype(int), observed=observed, mean=50 * ones, sd=ones)
    # The rare component's shape is the last thing to settle.
    parameters = learned(given, iterations=1500).parameters(given.features)
    first = reading_distribution(given.mean[0], given.sd[0], given.free, parameters[:, 0])
    assert first.cdf(flowing[0] - 1).mean() == pytest.approx(falls[0].mean(), rel=0.2)
    assert np.abs(first.quantile(0.5) - flowing[0]).mean() < 0.03


def test_errors_that_whole_units_share_are_not_mistaken_for_a_response():
    """By the declared prior's shrinkage. The basis stays where it starts, since the optimiser knows of no units."""
    given = examples()
    rng = np.random.default_rng(2)
    of_unit = rng.normal(size=(3, 100)).astype(np.float32)[:, given.group]
    given = replace(given, features=of_unit[:2], observed=50 + of_unit[2:])
    by_unit, by_case = (
        Parameters.of(learned(each, shift=False, rate=0.0).parameters(given.features)).shift.std()
        for each in (given, replace(given, group=given.step))
    )
    assert by_unit < 0.1 < 0.6 < by_case


def test_with_every_point_inducing_it_is_scikit_learns_regression():
    given, count = examples(), 30
    response = optimised(given, inducing_points=count, iterations=100)
    x, y = given.features[:, :count], given.observed[0, :count].astype(float) - 50
    points = (response.basis.metric @ response.basis.standardiser.scores(x)).T
    response = replace(response, basis=replace(response.basis, inducing=points))
    values = response.basis.kernels(x).astype(float)
    estimate = Scoring(information=values @ values.T, group_scores=(values * y).T).estimate(response.basis, 0.3)
    trained = train(process(), inducing_cell(response.basis, process().inputs, [estimate], count))
    sd, ls = np.exp(trained.mode.theta)
    theirs = GaussianProcessRegressor(sd**2 * kernels.Matern(ls, nu=0.5), alpha=0.3, optimizer=None).fit(points, y)
    ours = (
        Parameters.of(posterior_mean(response, trained, trained.thetas(1)).coefficients).log_scale[0, :count] @ values
    )
    assert_allclose(ours, theirs.predict(points), atol=0.02)


def test_a_roads_own_response_is_found_on_that_road_alone():
    given = examples()
    own_shift = 1.5 * (given.sensor == 2) * np.exp(-(given.features[0] ** 2))
    given = replace(given, observed=given.observed + own_shift.astype(np.float32))
    shared = learned(given)
    learner = SimpleNamespace(
        features_of=lambda _: NAMES, process_of=lambda _: process(), cells={}, problem=SimpleNamespace(sensed=range(5))
    )
    own = learn_own_response(learner, given, shared)
    parameters = shared.parameters(given.features)[:, 0]
    found = own.shift(given.features, given.sensor) * volatility(parameters, given.sd[0], given.free)
    truth = true_shift(given.features) + own_shift
    assert np.std(truth - Parameters.of(parameters).shift - found) < 0.75 * np.std(
        truth - Parameters.of(parameters).shift
    )
    assert not own.coefficients[4].any()
