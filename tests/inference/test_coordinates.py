"""The coordinates that NUTS moves in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from bayeslgp.inference.coordinates import AmplitudeScale, Coordinates, fitted_to

NO_AMPLITUDES = AmplitudeScale(places=np.zeros(0, dtype=int), log_knee=np.zeros(0))
ZEROS = np.zeros(3)
PLAIN = Coordinates(amplitudes=NO_AMPLITUDES, location=ZEROS, scale=ZEROS + 1, skew=ZEROS, centre=ZEROS, root=np.eye(3))


@pytest.mark.parametrize("seed", range(5))
def test_the_bend_has_its_inverse_and_its_derivatives(seed):
    rng = np.random.default_rng(seed)
    (location, centre, position), root = 3 * rng.normal(size=(3, 3)), np.eye(3) + 0.3 * rng.normal(size=(3, 3))
    scale, skew = rng.uniform(0.1, 3, 3), rng.uniform(-0.7, 0.7, 3)
    amplitudes = AmplitudeScale(places=np.array([0, 2]), log_knee=np.array([0.5, -1.0]))
    bent = Coordinates(amplitudes=amplitudes, location=location, scale=scale, skew=skew, centre=centre, root=root)
    assert_allclose(bent.position(bent.theta(position)), position)

    unbent, step = centre + root @ position, 1e-6
    slope, bending = bent.jacobian(unbent)
    differences = np.array([bent.theta(position + each) - bent.theta(position - each) for each in step * np.eye(3)])
    assert_allclose(differences.T / (2 * step), slope[:, None] * root, atol=1e-7)
    above, below = (np.log(bent.jacobian(unbent + each)[0]) for each in (step, -step))
    assert_allclose(bending, (above - below) / (2 * step), atol=1e-7)


def test_the_density_of_a_position_holds_the_same_mass_as_that_of_theta():
    one = np.ones(1)
    amplitudes = AmplitudeScale(places=np.array([0]), log_knee=one)
    bent = Coordinates(
        amplitudes=amplitudes, location=one, scale=2 * one, skew=0.6 * one, centre=-one, root=0.7 * np.eye(1)
    )

    def density(position):
        value, _ = bent.log_density(position * one, lambda theta: (stats.norm.logpdf(theta[0]), -theta))
        return np.exp(value)

    share = integrate.quad(density, -30, 1)[0] / integrate.quad(density, -30, 30_000, points=[1, 30, 300])[0]
    assert_allclose(share, stats.norm.cdf(bent.theta(one)[0]))


def test_a_skewed_and_correlated_posterior_comes_out_near_a_standard_normal():
    rng, covariance = np.random.default_rng(0), np.array([[4.0, 1.8], [1.8, 1.0]])
    log_gamma, pair = np.log(rng.gamma(1.0, size=2000)), rng.multivariate_normal([5, -5], covariance, 2000)
    theta = np.column_stack([log_gamma, pair])
    gradient = np.column_stack([1 - np.exp(log_gamma), -(pair - [5, -5]) @ np.linalg.inv(covariance)])
    coordinates = fitted_to(theta, gradient, PLAIN)
    positions = np.array([coordinates.position(each) for each in theta])
    assert stats.skew(log_gamma) < -1
    assert_allclose(stats.skew(positions), 0, atol=0.25)
    assert_allclose(np.cov(positions.T), np.eye(3), atol=0.15)


def test_a_pinned_sum_of_variances_is_a_line_where_it_was_a_bend():
    share = np.linspace(0.2, 0.8, 7)
    theta = np.log(np.column_stack([9 * share, 9 * (1 - share)])) / 2
    root = np.array([[0.3, 0.05], [-0.3, 0.05]])
    straight = AmplitudeScale.of(theta[3], root, [np.arange(2)]).straight(theta)
    assert np.ptp(straight.sum(axis=1)) < 0.03 * np.ptp(straight[:, 0])
    assert np.ptp(theta.sum(axis=1)) > 0.3 * np.ptp(theta[:, 0])
