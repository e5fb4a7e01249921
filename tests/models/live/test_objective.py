"""The objective against the law that forecasts, and its gradients against differences of SciPy's densities."""

from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from bayeslgp.models.live import tuning
from bayeslgp.models.live.response.distribution import (
    PARAMETERS,
    Parameters,
    reading_distribution,
    repeat_chance,
    with_repeats,
)
from bayeslgp.models.live.response.objective import (
    SMOOTHING,
    Batch,
    Repeats,
    Unknowns,
    density_gradient,
    objective_gradient,
)
from bayeslgp.models.live.response.soap import Adam, Soap


def single(record):
    return replace(record, **{name: np.asarray(each, dtype=np.float32) for name, each in vars(record).items()})


def log_density(rows, error, repeats):
    """By the forecasts' own law, about a mean so high that nothing is censored. The shift is in `error` already."""
    ones, unshifted = np.ones(len(error)), np.vstack([0 * error, rows[1:]])
    latest = np.where(repeats.possible == 1, 100 + error - repeats.change, np.nan)
    new = reading_distribution(100 * ones, ones, ones, unshifted)
    law = with_repeats(new, repeat_chance(Parameters.of(rows)), latest, repeats.resolution, ones)
    densities = law.weights * stats.norm.pdf(100 + error[:, None], law.means, law.sds)
    is_same = (repeats.possible == 1) & (repeats.change == 0)
    return np.log(densities[:, :3].sum(axis=1) + is_same * densities[:, 3])


@pytest.mark.parametrize(("possible", "change"), [(0, 0.0), (1, 0.0), (1, 0.7)])
@pytest.mark.parametrize("most_pull", [20.0, 0.2])
@pytest.mark.parametrize("seed", range(3))
def test_the_densitys_gradient_equals_differences_of_scipys(seed, most_pull, possible, change):
    rng = np.random.default_rng(seed)
    point = np.append(rng.normal(0, 0.4, PARAMETERS), rng.normal())
    repeats = Repeats(possible=np.array([possible]), change=np.array([change]), resolution=np.array([0.3]))
    expected = approx_fprime(point, lambda x: log_density(x[:-1, None], x[-1:], repeats)[0], 1e-6)
    given = point.astype(np.float32)
    found = density_gradient(most_pull)(given[:-1, None], given[-1:], single(repeats))
    assert_allclose(np.concatenate(found, axis=None), expected.clip(-most_pull, most_pull), atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_objectives_gradient_equals_differences_of_the_method_pages_formula(seed):
    rng, cases, horizons, terms, error_weight = np.random.default_rng(seed), 12, 3, 2, 4.0
    functions = PARAMETERS * terms
    shapes = (3, 3), (4, 3), (functions, 4), (functions, 3), (functions, 1)
    unknowns = Unknowns(**{each.name: rng.normal(0, 0.2, shape) for each, shape in zip(fields(Unknowns), shapes)})
    column, case = rng.integers(horizons, size=cases), np.arange(cases)
    is_seen = rng.random((horizons, cases)) > 0.2
    batch = Batch(
        scores=rng.normal(size=(3, cases)),
        error=is_seen * rng.normal(size=is_seen.shape),
        weight=is_seen * rng.uniform(0.5, 2, is_seen.shape),
        shift_unit=rng.uniform(0.5, 2, is_seen.shape),
        horizon_terms=rng.normal(size=(terms, horizons)),
        chosen=is_seen * (np.arange(horizons)[:, None] == column),
        first_step=column == 0,
    )
    repeats = Repeats(possible=column == 0, change=rng.choice([0, 0.5], cases), resolution=np.full(cases, 0.1))

    def law_and_residual(at):
        kernels = np.exp(-np.sqrt(cdist(at.inducing, (at.metric @ batch.scores).T, "sqeuclidean") + SMOOTHING))
        centred = kernels - kernels.mean(axis=1, keepdims=True)
        values = at.kernel_coefficients @ centred + at.slopes @ batch.scores + at.intercepts
        rows = np.einsum("ptc,th->phc", values.reshape(PARAMETERS, terms, cases), batch.horizon_terms)
        return rows, batch.error - batch.shift_unit * rows[0]

    def objective(at):
        rows, residual = law_and_residual(at)
        # After the first step, the density takes the mean as given.
        error = np.where(column == 0, residual[0], law_and_residual(unknowns)[1][column, case])
        density = is_seen[column, case] * log_density(rows[:, column, case], error, repeats)
        return density.sum() - error_weight / 2 * (batch.weight * residual**2).mean(axis=0).sum()

    found = objective_gradient(error_weight, 1e6)(single(unknowns), single(batch), single(repeats))
    for name, array in vars(unknowns).items():
        step = 1e-5 * rng.normal(size=array.shape)
        up, down = (objective(replace(unknowns, **{name: array + each})) for each in (step, -step))
        assert np.vdot(getattr(found, name), step) == pytest.approx((up - down) / 2, rel=2e-3), name


@pytest.fixture
def undamped(monkeypatch):
    monkeypatch.setattr(tuning, "DAMPING", 0.0)


def test_adam_steps_by_its_rate_at_first_and_then_finds_the_top(undamped):
    array, top = np.zeros(2), np.array([3.0, -0.5])
    adam = Adam(array, relative_rate=np.array([1.0, 0.5]))
    adam.step(top - array, rate=0.1)
    assert_allclose(array, [0.1, -0.05], rtol=1e-4)
    for rate in np.linspace(0.1, 0, 300):
        adam.step(top - array, rate)
    assert_allclose(array, top, atol=1e-3)


def least_squares_by(optimiser_of):
    """How far it ends from the solution of a regression on nearly collinear columns, and the row that is held."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 1)) + 0.05 * rng.normal(size=(400, 6))
    Y = X @ rng.normal(size=(6, 3))
    coefficients = np.zeros((3, 6))
    optimiser = optimiser_of(coefficients, np.array([[1.0], [1.0], [0.0]]))
    for rate in np.linspace(0.05, 0, 300):
        optimiser.step((Y - X @ coefficients.T).T @ X, rate)
    return np.abs(coefficients - np.linalg.lstsq(X, Y)[0].T)[:2].max(), coefficients[2]


def test_soap_finds_the_top_of_a_ridge_on_which_adam_stalls_and_leaves_held_rows_alone(undamped):
    by_adam, _ = least_squares_by(Adam)
    by_soap, held = least_squares_by(lambda array, relative_rate: Soap(array, relative_rate))
    assert by_soap < 0.02 < 0.2 < by_adam
    assert not held.any()


def test_damping_keeps_most_of_soaps_lead_and_takes_no_step_in_rounding_errors():
    assert least_squares_by(Soap)[0] < least_squares_by(Adam)[0] / 5
    array = np.zeros(2)
    Adam(array, 1.0).step(np.array([1e3, 1e-4]), rate=0.1)
    assert_allclose(array, [0.1, 0], atol=1e-4)
