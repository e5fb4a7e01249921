"""The pieces of the default's forecast, each against a plain computation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import ORIGIN, SMALL, city, fitted
from scipy import integrate, stats

import bayeslgp as lgp
from bayeslgp.data.readings import last_step
from bayeslgp.gp.solvers.vecchia import VecchiaConditional
from bayeslgp.models.live import features
from bayeslgp.models.live.changes import day_medians, lasting_shift
from bayeslgp.models.live.traffic import Past
from bayeslgp.models.live.tuning import Timing
from bayeslgp.models.mixture import Censored

TIMING = Timing(interval=5.0)


@pytest.mark.parametrize("seed", range(4))
def test_a_censored_mixture_agrees_with_integration(seed):
    rng = np.random.default_rng(seed)
    weights, means, sds, value = rng.dirichlet([1] * 3), rng.normal(1, 2, 3), rng.uniform(0.5, 3, 3), np.array([1.3])
    ours = Censored(weights[None], means[None], sds[None])
    whole = stats.Mixture([stats.Normal(mu=mu, sigma=sd) for mu, sd in zip(means, sds)], weights=weights)
    mean, square = (integrate.quad(lambda x, n=n: x**n * whole.pdf(x), 0, 40)[0] for n in (1, 2))
    assert_allclose([ours.mean()[0], ours.sd()[0]], [mean, np.sqrt(square - mean**2)])
    assert_allclose([ours.quantile(p)[0] for p in (0.01, 0.95)], whole.icdf([0.01, 0.95]).clip(0), atol=1e-6)
    assert_allclose([ours.log_density(each)[0] for each in (0 * value, value)], [whole.logcdf(0), whole.logpdf(1.3)])
    crps = (
        integrate.quad(lambda x: whole.cdf(x) ** 2, 0, 1.3)[0]
        + integrate.quad(lambda x: whole.ccdf(x) ** 2, 1.3, 40)[0]
    )
    assert_allclose(ours.crps(value), crps, atol=1e-5)
    many = Censored(*(np.tile(each, (40_000, 1)) for each in (weights, means, sds)))
    assert many.sample(rng).mean() == pytest.approx(mean, abs=0.05)


@pytest.mark.parametrize("given", [TIMING.sensed_given, TIMING.unsensed_given])
def test_kriging_many_cases_at_once_equals_solving_each(given):
    surroundings, rng = fitted().fitted.state.surroundings, np.random.default_rng(0)
    space, time, horizons = surroundings.neighbours.covariance, surroundings.time, np.array([0, 1, 7, 300])
    values = np.where(rng.random((len(given.lag), 48)) < 0.3, np.nan, rng.normal(0, 5, (len(given.lag), 48)))
    noise, shares = rng.uniform(0.5, 2, values.shape), rng.dirichlet(np.ones(len(time.noise)), 48)
    kriging = VecchiaConditional(time, given, horizons)
    found, weights = kriging.forecast(space, shares, noise, values), kriging.weights(space, shares, noise + 0 * values)

    member, step = np.append(given.member, 0 * horizons), np.append(-given.lag, horizons)
    lag, targets = np.abs(step[:, None] - step).clip(max=len(time.lag) - 1), len(given.lag) + np.arange(4)
    for case, mix in enumerate(shares):
        K = (member[:, None] == member) * (mix @ time.own)[lag]
        K += sum(A[np.ix_(member, member)] * (mix @ B)[lag] for A, B in zip(space[case], time.shared))
        seen, white = np.flatnonzero(~np.isnan(values[:, case])), mix @ time.noise
        solved = np.linalg.solve(K[np.ix_(seen, seen)] + np.diag(white * noise[seen, case]), K[np.ix_(seen, targets)])
        variance = K[targets, targets] + white - (solved * K[np.ix_(seen, targets)]).sum(axis=0)
        assert_allclose(weights.mean[seen, :, case], solved, atol=1e-5)
        assert_allclose(found.mean[:, case], values[seen, case] @ solved, atol=2e-3)
        assert_allclose([found.variance[:, case], weights.variance[:, case]], [variance] * 2, rtol=1e-4)


def test_a_replica_that_observes_the_real_readings_has_the_real_past():
    rng = np.random.default_rng(0)
    speed = np.where(rng.random((5, 60)) < 0.3, np.nan, rng.normal(50, 5, (5, 60)))
    ones = np.ones((5, 60))
    rest = {"usual": 48 * ones, "weight": ones, "day_median": 0 * ones, "spread": np.ones(5), "timing": TIMING}
    real, replica = Past(speed=speed, **rest), Past(speed=np.where(np.arange(60) < 20, speed, 9.0), **rest).copied(3)
    for step in range(20, 60):
        replica.observe(step, np.tile(speed[:, step], 3))
    for name in ("speed", "held", "total", "count", "city"):
        assert_allclose(getattr(replica, name), np.tile(getattr(real, name), 3), atol=1e-4)


def test_features_are_what_they_are_called():
    fit = fitted()
    problem, state, history = fit.problem, fit.fitted.state, fit.problem.history
    past = state.past(problem, history, TIMING.memory)
    traffic = state.traffic(
        np.arange(7),
        problem=problem,
        rows=problem.sensed,
        past=past,
        origin=TIMING.memory - 1,
        readings=history,
        step=last_step(history),
    )
    speed = pd.DataFrame(city()[1].speed, city()[1].segments, city()[1].times).loc[history.segments, :ORIGIN].T
    free, heard = speed.quantile(0.85), speed.tail(6).notna().all().to_numpy()
    downstream = state.surroundings.along.sensor[problem.sensed, 0]
    expected = {
        "last_speed": speed.iloc[-1] / free,
        "change_since_2": (speed.iloc[-3] - speed.iloc[-1]) / free,
        "recent_lowest": (speed.tail(6).min() - speed.iloc[-1]) / free,
        "recent_roughness": np.sqrt(speed.tail(6).diff().abs().sum() / 5.5 / free),
        "log_free_speed": np.log(free),
        "clock_sin_soon": 0 * free + np.sin(2 * np.pi * 495 / 1440),
        "downstream_speed": np.where(downstream >= 0, (speed.iloc[-1] / free).iloc[downstream], 1.0),
    }
    assert heard.sum() > 10
    assert_allclose(
        features.at_origin(traffic, list(expected))[:, heard], np.array([*expected.values()])[:, heard], atol=1e-5
    )
    assert np.isfinite(features.by_horizon(traffic, list(features.FEATURES))).all()


def test_a_days_median_sees_roadworks_but_no_crash_holiday_or_later_step():
    residual = np.random.default_rng(0).normal(0, 3, (9, 4 * 288))
    residual[0, 288:] -= 30
    residual[1, -40:] -= 30
    residual[2, 288:-36] -= 30
    medians = day_medians(residual + 8 * (np.arange(4 * 288) >= 600), TIMING)
    assert_allclose(lasting_shift(medians[:, -1], 0.5), [-30, *[0] * 8], atol=1)
    assert medians[2, -40] == pytest.approx(-30, abs=1.5)
    changed = day_medians(np.where(np.arange(4 * 288) > 700, 99, residual), TIMING)
    assert_allclose(changed[:, :701], day_medians(residual, TIMING)[:, :701])
    assert_allclose(day_medians(residual[:, -288:], TIMING, first=287)[:, 0], day_medians(residual, TIMING)[:, -1])


def test_roadworks_in_newer_readings_last_into_tomorrow():
    readings, at = city()[1], "2024-03-12 23:55"
    fit = lgp.fit(*city(), **SMALL | {"until": "2024-03-11"})
    works = (readings.segments == fit.sensors[0])[:, None] & (readings.times > "2024-03-11")
    slowed = replace(readings, speed=np.where(works, readings.speed - 20, readings.speed))
    before, after = (
        fit.predict(each, at=at, steps=144, segments=fit.sensors[:1])["mean"] for each in (readings, slowed)
    )
    assert (before - after).iloc[72:].mean() == pytest.approx(20, abs=5)
