"""The pieces of the default's law, each against a plain computation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import ORIGIN, SMALL, city, fitted
from scipy import integrate, stats

import bayeslgp as lgp
from bayeslgp.data.readings import last_step
from bayeslgp.forecasting.kriging import Kriging
from bayeslgp.forecasting.mixture import Censored
from bayeslgp.predictors.live import features
from bayeslgp.predictors.live.past import LONGEST_LAG, Past
from bayeslgp.predictors.live.shifts import believed, day_medians
from bayeslgp.predictors.live.traffic import SENSED_STENCIL, UNSENSED_STENCIL
from bayeslgp.workflow.result import behind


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


@pytest.mark.parametrize("stencil", [SENSED_STENCIL, UNSENSED_STENCIL])
def test_eliminating_many_cases_at_once_equals_solving_each(stencil):
    around, rng = behind(fitted()).contents.state.around, np.random.default_rng(0)
    covariance, kriging = around.neighbours.covariance, Kriging(around.time, stencil, np.array([0, 1, 7, 300]))
    values = np.where(rng.random((len(stencil.lag), 48)) < 0.3, np.nan, rng.normal(0, 5, (len(stencil.lag), 48)))
    noise, shares = rng.uniform(0.5, 2, values.shape), rng.dirichlet(np.ones(len(around.time.noise)), 48)
    weights, variance = kriging.weights(covariance, shares, (noise + 0 * values).T)
    expected = np.einsum("vc,cvh->hc", np.nan_to_num(values), weights), variance.T
    assert_allclose(kriging.forecast(covariance, shares, values, noise), expected, rtol=1e-3, atol=2e-3)


def test_a_replica_that_observes_the_real_readings_has_the_real_past():
    rng = np.random.default_rng(0)
    speed = np.where(rng.random((5, 60)) < 0.3, np.nan, rng.normal(50, 5, (5, 60)))
    rest = np.full((5, 60), 48.0), np.ones((5, 60)), np.zeros((5, 60)), np.ones(5)
    real, replica = Past(speed, *rest), Past(np.where(np.arange(60) < 20, speed, 9.0), *rest).copied(3)
    for step in range(20, 60):
        replica.observe(step, np.tile(speed[:, step], 3))
    for name in ("speed", "held", "total", "count", "city"):
        assert_allclose(getattr(replica, name), np.tile(getattr(real, name), 3), atol=1e-4)


def test_features_are_what_they_are_called():
    fit = behind(fitted())
    problem, state, history = fit.problem, fit.contents.state, fit.problem.history
    past = state.past(problem, history, LONGEST_LAG)
    traffic = state.traffic(problem, history, last_step(history), past, LONGEST_LAG - 1, problem.sensed, np.arange(7))
    speed = pd.DataFrame(city()[1].speed, city()[1].segments, city()[1].times).loc[history.segments, :ORIGIN].T
    free, heard = speed.quantile(0.85), speed.tail(6).notna().all().to_numpy()
    downstream = state.around.along.sensor[problem.sensed, 0]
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
    medians = day_medians(residual + 8 * (np.arange(4 * 288) >= 600), 5)
    assert_allclose(believed(medians[:, -1], 0.5), [-30, *[0] * 8], atol=1)
    assert medians[2, -40] == pytest.approx(-30, abs=1.5)
    changed = day_medians(np.where(np.arange(4 * 288) > 700, 99, residual), 5)
    assert_allclose(changed[:, :701], day_medians(residual, 5)[:, :701])
    assert_allclose(day_medians(residual[:, -288:], 5, first=287)[:, 0], day_medians(residual, 5)[:, -1])


def test_roadworks_in_newer_readings_last_into_tomorrow():
    readings, at = city()[1], "2024-03-12 23:55"
    fit = lgp.fit(*city(), **SMALL | {"until": "2024-03-11"})
    works = (readings.segments == fit.sensors[0])[:, None] & (readings.times > "2024-03-11")
    slowed = replace(readings, speed=np.where(works, readings.speed - 20, readings.speed))
    before, after = (
        fit.predict(each, at=at, steps=144, segments=fit.sensors[:1])["mean"] for each in (readings, slowed)
    )
    assert (before - after).iloc[72:].mean() == pytest.approx(20, abs=5)
