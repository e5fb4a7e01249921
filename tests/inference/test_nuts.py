"""PyMC's transition as we drive it, on targets whose exact draws SciPy gives."""

import gc
import weakref

import numpy as np
import pytest
from scipy import stats

from bayeslgp.inference.nuts import Sampler


def normal(position):
    return -0.5 * position @ position, -position


def log_gamma(position):
    return (2 * position - np.exp(position)).sum(), 2 - np.exp(position)


@pytest.mark.parametrize(("step_size", "max_depth"), [(1.1, 1), (0.8, 2), (0.35, 6)])
def test_exact_draws_of_a_skewed_target_stay_exact_and_move(step_size, max_depth):
    rng, target = np.random.default_rng(0), stats.loggamma(2)
    before = after = target.rvs((2500, 2), random_state=rng)
    sampler = Sampler(log_gamma, 2, rng)
    for _ in range(3):
        after = np.array([sampler.transition(each, step_size, max_depth)[0] for each in after])
    assert stats.kstest(after.ravel(), target.cdf).pvalue > 0.01
    assert after.var() == pytest.approx(target.var(), rel=0.07)
    assert np.corrcoef(before.ravel(), after.ravel())[0, 1] < 0.4


@pytest.mark.parametrize(("max_depth", "expected"), [(10, (6, 63)), (3, (3, 7))])
def test_a_trajectory_ends_after_half_an_orbit_or_at_its_limit_and_costs_only_its_steps(max_depth, expected):
    rng = np.random.default_rng(0)
    sampler, position, found = Sampler(normal, 200, rng), rng.normal(size=200), []
    for _ in range(20):
        position, transition = sampler.transition(position, 0.06, max_depth)
        found.append(transition)
    assert {(each.tree_depth, each.n_steps) for each in found} == {expected}
    assert min(each.acceptance_rate for each in found) > 0.95
    assert sampler.evaluations == 1 + 20 * expected[1]


def test_two_chains_that_take_turns_each_keep_their_own_target():
    rng = np.random.default_rng(0)
    samplers = [Sampler(lambda x, mean=mean: normal(x - mean), 1, rng) for mean in (-5, 5)]
    positions = [np.zeros(1), np.zeros(1)]
    for _ in range(30):
        positions = [each.transition(position, 0.5, 3)[0] for each, position in zip(samplers, positions)]
    assert np.ravel(positions) == pytest.approx([-5, 5], abs=3.5)


@pytest.mark.parametrize("beyond", [-1e6, -np.inf, np.nan])
def test_a_wall_is_reported_as_a_divergence_and_never_crossed(beyond):
    def walled(position):
        return normal(position) if position[0] < 0.5 else (beyond, 0 * position)

    sampler, position, found = Sampler(walled, 1, np.random.default_rng(0)), np.zeros(1), []
    for _ in range(3000):
        position, transition = sampler.transition(position, 0.5, 4)
        found.append((position[0], transition.diverging))
    positions, diverged = np.transpose(found)
    assert positions.max() < 0.5
    assert positions.mean() == pytest.approx(stats.truncnorm(-np.inf, 0.5).mean(), abs=0.1)
    assert 0.05 < diverged.mean() < 0.9


def test_a_finished_chain_frees_its_target_without_the_garbage_collector():
    """Workers collect rarely, and a target holds matrices of its cell's size."""
    rng, targets = np.random.default_rng(0), weakref.WeakSet()
    gc.disable()
    try:
        for mean in range(3):

            def target(position, mean=mean):
                return normal(position - mean)

            targets.add(target)
            Sampler(target, 1, rng).transition(np.zeros(1), 0.5, 2)
        assert list(targets) == [target]
    finally:
        gc.enable()
