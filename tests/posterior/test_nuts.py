"""The sampler's transition, on targets whose exact draws SciPy gives."""

import numpy as np
import pytest
from scipy import stats

from bayeslgp.posterior.nuts import Point, transition


def normal(position):
    return Point(position, -0.5 * position @ position, -position)


def log_gamma(position):
    return Point(position, (2 * position - np.exp(position)).sum(), 2 - np.exp(position))


@pytest.mark.parametrize(("step_size", "max_depth"), [(1.1, 1), (0.8, 2), (0.35, 6)])
def test_exact_draws_of_a_skewed_target_stay_exact_and_move(step_size, max_depth):
    rng, target = np.random.default_rng(0), stats.loggamma(2)
    before = target.rvs((2500, 2), random_state=rng)
    points = [log_gamma(each) for each in before]
    for _ in range(3):
        points = [transition(log_gamma, each, step_size, max_depth, rng)[0] for each in points]
    after = np.array([each.position for each in points])
    assert stats.kstest(after.ravel(), target.cdf).pvalue > 0.01
    assert after.var() == pytest.approx(target.var(), rel=0.07)
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] < 0.4


def test_a_trajectory_turns_after_half_an_orbit():
    rng = np.random.default_rng(0)
    found = [transition(normal, normal(rng.normal(size=200)), 0.06, 10, rng)[1] for _ in range(20)]
    assert {(each.tree_depth, each.n_steps) for each in found} == {(6, 63)}
    assert min(each.acceptance_rate for each in found) > 0.95


@pytest.mark.parametrize("beyond", [-1e6, -np.inf, np.nan])
def test_a_wall_is_reported_as_a_divergence_and_never_crossed(beyond):
    def walled(position):
        return normal(position) if position[0] < 0.5 else Point(position, beyond, 0 * position)

    rng, point, found = np.random.default_rng(0), normal(np.zeros(1)), []
    for _ in range(3000):
        point, step = transition(walled, point, 0.5, 4, rng)
        found.append((point.position[0], step.diverging))
    positions, diverged = np.transpose(found)
    assert positions.max() < 0.5
    assert positions.mean() == pytest.approx(stats.truncnorm(-np.inf, 0.5).mean(), abs=0.1)
    assert 0.05 < diverged.mean() < 0.9
