"""The stages of the default's fit, each against a plain computation or a known truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import city, fitted, sampled

from bayeslgp.inference.optimize import train
from bayeslgp.models.live.learner import Learner
from bayeslgp.models.live.response.distribution import PARAMETERS, Parameters
from bayeslgp.models.live.response.examples import Targets
from bayeslgp.models.live.response.objective import Repeats
from bayeslgp.models.live.smoother import condition_profile
from bayeslgp.models.live.stages import newton
from bayeslgp.models.live.stages.curves import fit_count_noise, variability_curves
from bayeslgp.models.live.stages.days import Days, median_excess
from bayeslgp.models.live.stages.deviation import CITY_GROUP, lagged_moments, magnitude_adjustment
from bayeslgp.models.live.stages.profile import out_of_fold
from bayeslgp.models.live.stages.surroundings import survey
from bayeslgp.models.live.stages.usual import measure_spread, usual_everywhere
from bayeslgp.models.live.tuning import SOLVER_TOLERANCE


def learner():
    return fitted().fitted


def learner_of(fitted):
    return Learner(problem=fitted.problem, declarations=fitted.declarations(), cells=fitted.cells)


def level():
    cell = learner().cells["level"]
    return learner().window.field(cell).moments(cell.thetas(1))[0][0, learner().problem.sensed]


def profiles(added=0.0):
    window, cells = learner().window, learner().cells
    history = replace(window.problem.history, speed=window.problem.history.speed + added)
    changed = replace(window, problem=replace(window.problem, history=history))
    return out_of_fold(changed, cells["level"], cells["profile"], level())


@cache
def residual():
    return learner().window.speed - learner().window.folds.held_out(profiles().own)


def test_a_profile_out_of_fold_has_not_seen_its_days_nor_a_hidden_one_its_sensor():
    window, before = learner().window, profiles()
    after = profiles(20.0 * (window.folds.fold == 2))
    assert_allclose(after.own[2], before.own[2], atol=0.02)
    assert (after.own[1] - before.own[1]).mean() > 1

    after = profiles(20.0 * (np.arange(len(window.speed)) == 5)[:, None])
    assert np.abs(after.hidden[:, 5] - before.hidden[:, 5]).max() < 0.5
    assert (after.own[:, 5] - before.own[:, 5]).mean() > 10


def test_a_folds_variability_has_not_seen_its_days():
    window = learner().window

    def shape_without_fold_2(added):
        history = replace(window.problem.history, speed=window.problem.history.speed + added)
        changed = replace(window, problem=replace(window.problem, history=history))
        own = profiles(added).own
        curves = variability_curves(changed, own, own.mean(axis=0), window.folds.held_out(own))
        return curves[2] / curves[2].mean()

    jam = -20.0 * np.outer(np.arange(len(window.speed)) == 0, window.folds.fold == 2)
    assert_allclose(shape_without_fold_2(jam), shape_without_fold_2(0.0), rtol=0.01)


def test_the_median_day_is_set_against_the_usual_speed_without_the_fold():
    speed = np.random.default_rng(0).gamma(2.0, 10.0, (12, 3, 48)).astype(np.float32)
    number = np.arange(12)
    days = Days(speed=speed, fold=number % 3, weekend=(number >= 9).astype(int), weekday=number % 7, folds=3)
    excess = median_excess(days, learner().window, np.full((4, 3, 192), 15.0))
    assert_allclose(excess[0, :, :48], np.median(speed[[1, 2, 4, 5, 7, 8]], axis=0) - 15, atol=1e-4)
    # Three weekend days are too few for a median.
    assert_allclose(excess[-1, :, 48:], speed[9:].mean(axis=0) - 15, atol=1e-4)


def test_an_example_has_the_reading_at_its_origin_and_is_scored_on_later_ones():
    parts, state, window = learner(), learner().state, learner().window
    spread = measure_spread(window, residual())
    expected, memberships = window.speed - residual(), state.surroundings.memberships
    held_out = survey(
        learner_of(parts), window, state.usual, profiles(), expected, Days.of(window), spread, memberships
    )[1]
    examples = held_out.near(["last_speed"])
    speed = np.pad(window.problem.history.speed, ((0, 0), (0, 12)), constant_values=np.nan)
    at_origin = speed[examples.sensor, examples.step - 1]
    assert_allclose(examples.latest, at_origin)
    assert_allclose((examples.features[0] * examples.free)[at_origin > 0], at_origin[at_origin > 0], rtol=1e-5)
    later, is_scored = speed[examples.sensor, examples.step - 1 + examples.horizon], ~np.isnan(examples.observed)
    assert is_scored.mean() > 0.8
    assert_allclose(examples.observed[is_scored], later[is_scored])


def test_the_spread_is_the_log_of_a_ratio_of_standard_deviations():
    window = learner().window
    sd = np.geomspace(0.5, 2, len(window.speed))
    found = measure_spread(window, sd[:, None] * np.random.default_rng(0).normal(size=window.speed.shape))
    assert_allclose(found.value, np.log(sd), atol=0.06)


def test_the_usual_speeds_variance_is_the_levels_and_the_profiles_and_that_between_draws():
    parts = sampled("live").fitted
    window, cells, draws = parts.window, parts.cells, learner_of(parts).thinned(3)
    usual = usual_everywhere(window, cells, measure_spread(window, residual()), draws)
    means, variances = window.field(cells["level"]).moments(np.array([each["level"] for each in draws]))
    given = window.binned, cells["profile"], cells["profile"].mode.theta, means.mean(axis=0)[parts.problem.sensed]
    profile, of_profile = condition_profile(parts.problem, *given, SOLVER_TOLERANCE)
    assert_allclose(usual.variance, variances.mean(axis=0) + means.var(axis=0) + of_profile, rtol=1e-5)
    assert_allclose(usual.speed, means.mean(axis=0)[:, None] + profile, rtol=1e-5)


def test_the_deviations_likelihood_is_tempered_by_its_adjustment():
    window, city_wide = learner().window, learner().cells["deviation"]
    scaled = residual() / learner().state.surroundings.spread[:, None]
    moments = lagged_moments(window, scaled, np.arange(len(scaled)), window.folds.fold >= 0, CITY_GROUP)
    power = magnitude_adjustment(train(city_wide.process, moments.cell), moments)
    assert power < 0.9
    assert_allclose(city_wide.cell.replicates, power * moments.cell.replicates, rtol=1e-3)


def test_the_count_noise_is_found():
    readings, rng = city()[1], np.random.default_rng(0)
    count = rng.integers(1, 12, readings.speed.shape).astype(np.float32)
    variance = 1 + 6 / count
    law = fit_count_noise(replace(readings, speed=50 + rng.normal(0, np.sqrt(variance)), count=count))
    assert [law.constant, law.per_vehicle] == pytest.approx([1, 6] / variance.mean(), rel=0.1)


def test_the_sensor_downstream_begins_where_the_road_ends():
    table, problem = city()[0].table, learner().problem
    along = learner().state.surroundings.along
    for place, ours, theirs in ((0, "to_node", "from_node"), (2, "from_node", "to_node")):
        rows = np.flatnonzero(along.sensor[:, place] >= 0)
        touches = table[ours].to_numpy()[rows] == table[theirs].to_numpy()[problem.sensed[along.sensor[rows, place]]]
        assert touches.mean() > 0.4


def test_fisher_scoring_of_a_normal_has_the_textbook_scores_and_information():
    rng, cases = np.random.default_rng(0), 50
    error, unit, weight = rng.uniform(0.5, 2, (3, 2, cases)).astype(np.float32)
    rows, nothing = np.zeros((PARAMETERS, 2, cases), np.float32), np.zeros(cases, np.float32)
    Parameters.of(rows).log_scale[:] = np.log(2)
    repeats = Repeats(possible=nothing, change=nothing, resolution=nothing)
    targets = Targets(error=error, weight=weight, shift_unit=unit, repeats=repeats)
    score, information = newton._by_case(rows, targets, np.eye(2))
    precision = weight + np.array([[1 / 4], [0]])
    assert_allclose(score, [error[0] ** 2 / 4 - 1, *(precision * unit * error)], rtol=1e-4, atol=1e-5)
    assert_allclose(information, [np.full(cases, 2), *(precision * unit**2)], rtol=1e-4)


def test_examples_that_come_in_identical_groups_have_the_groups_size_as_design_effect():
    rng, size = np.random.default_rng(0), 8
    x = rng.normal(size=(4000, 3))
    scoring = newton.Scoring(information=size * x.T @ x, group_scores=size * x * rng.normal(size=(4000, 1)))
    assert scoring.design_effect() == pytest.approx(size, rel=0.08)
