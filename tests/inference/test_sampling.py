import arviz as az
import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import SHORT_CHAINS, SMALL, city, fitted, quiet_fit, sampled, two_kinds_of_road
from scipy.optimize import minimize

import bayeslgp as lgp
from bayeslgp.inference import optimize, sampling
from bayeslgp.inference.settings import Settings
from bayeslgp.parallel import Executor


@pytest.mark.parametrize("model", ["lgp+", "live"])
def test_a_patient_optimiser_finds_no_better_mode(model):
    for each in fitted(model).fitted.cells.values():
        density = each.log_posterior()
        best = minimize(lambda x, f=density: [-part for part in f(x)], each.mode.theta, jac=True, method="BFGS")
        assert -best.fun < each.mode.log_posterior + 0.02


@pytest.mark.slow
def test_the_posterior_agrees_with_plain_pm_sample():
    fit = quiet_fit(*city(), "gp", **SMALL | {"max_points": 40}, method="nuts", chains=2, draws=2000)
    with fit.pymc_model(0):
        options = {"chains": 1, "cores": 1, "progressbar": False, "compute_convergence_checks": False}
        plain = pm.sample(3000, tune=400, nuts_sampler="pymc", random_seed=0, **options)
    ours, theirs = (np.log(each.posterior.to_dataset()) for each in (fit.idata, plain))
    for statistic, method in (("mean", "mean"), ("std", "sd")):
        error = np.hypot(az.mcse(ours, method=method), az.mcse(theirs, method=method))
        scores = (getattr(ours, statistic)() - getattr(theirs, statistic)()) / error
        assert np.abs(scores.to_dataarray()).max() < 4
        assert (error / ours.std()).to_dataarray().max() < 0.12


def test_a_seed_reproduces_the_draws():
    again, other = (quiet_fit(*city(), "lgp", **SMALL, **SHORT_CHAINS, seed=seed) for seed in (0, 1))
    first = sampled().idata.posterior["noise"]
    assert_array_equal(again.idata.posterior["noise"], first)
    assert not np.isin(other.idata.posterior["noise"], first).any()
    assert not np.isin(first[0], first[1]).any()


def test_short_chains_are_named_with_a_remedy():
    with pytest.warns(lgp.FitWarning, match=r"Cell 'weekday': .*bulk ESS is \d+, under 400: raise draws"):
        fit = lgp.fit(*city(), "gp", **SMALL, **SHORT_CHAINS)
    expected = az.summary(fit.idata, round_to="none")
    assert_allclose(fit.summary()["ess_bulk"], expected["ess_bulk"].min())
    assert_allclose(fit.summary()["r_hat"], expected["r_hat"].max(), atol=0.02)


@pytest.mark.parametrize(("module", "name"), [(optimize, "maximise"), (sampling, "run_chain")])
def test_one_failing_cell_does_not_lose_the_others(module, name, monkeypatch):
    work, calls = getattr(module, name), []

    def fail_once(*given):
        calls.append(given)
        if len(calls) == 1:
            raise FloatingPointError("overflow")
        return work(*given)

    monkeypatch.setattr(module, name, fail_once)
    with pytest.warns(lgp.FitWarning) as caught:
        fit = lgp.fit(*two_kinds_of_road(), "lgp", **SMALL, **SHORT_CHAINS)
    # The slowest cell is sampled first, and which that is depends on the machine.
    methods = fit.summary()["method"]
    (failed,) = methods.index[methods == "map"]
    (warning,) = (str(each.message) for each in caught if "failed (overflow)" in str(each.message))
    assert f"Cell '{failed}'" in warning
    assert set(methods.drop(failed)) == {"nuts"}
    assert np.isfinite(fit.predict()["sd"]).all()


def test_sampling_is_restricted_to_chosen_cells_or_times():
    methods = sampled("live").summary()["method"]
    assert set(methods.index[methods == "nuts"]) == {"level", "deviation", "road 1, time 1", "road 1, time 2"}
    at_noon, all_day = (
        lgp.fit(*two_kinds_of_road(), "lgp", **SMALL, assignment="argmax", times=times).cells
        for times in ("12:00", "all")
    )
    assert (len(at_noon), len(all_day)) == (2, 4)
    with pytest.raises(lgp.InputError, match="No cell is named like 'river'"):
        lgp.fit(*city(), "lgp", **SMALL, method="nuts", cells=["river"])


@pytest.mark.slow
@pytest.mark.parametrize(("chains", "kept"), [(4, 300), (1, 1200)])
def test_by_default_a_cell_is_sampled_until_arviz_says_that_it_has_converged(chains, kept):
    fit = quiet_fit(*city(), "gp", **SMALL | {"max_points": 30}, method="nuts", chains=chains)
    # On so few points, about half of all seeds have one or two.
    assert fit.summary()["divergences"].item() <= 3
    assert fit.idata.posterior.sizes["draw"] == kept
    assert az.summary(fit.idata, round_to="none")[["ess_bulk", "ess_tail"]].min(axis=None) >= 400
    assert fit.summary()["r_hat"].item() <= 1.01
    assert fit.summary()["gradients"].item() < 20_000


def test_a_cell_that_runs_long_takes_shorter_steps(monkeypatch):
    [cell] = fitted("gp").fitted.cells.values()
    monkeypatch.setattr(sampling, "KEPT_DRAWS", 30)
    monkeypatch.setattr(sampling, "KEPT_IN_ALL", 60)
    monkeypatch.setattr(sampling, "MOST_THINNING", 12)
    monkeypatch.setattr(sampling, "needs_more_draws", lambda _: True)
    [found] = sampling.sample_cells({"cell": cell}, Settings(method="nuts", chains=2), Executor()).values()
    assert found.draws.statistics["acceptance_rate"][:, -120:].mean() == pytest.approx(1 - 0.2 / 3, abs=0.04)


def test_every_gradient_is_counted(monkeypatch):
    [cell], calls = fitted("gp").fitted.cells.values(), []
    density = cell.log_posterior()
    monkeypatch.setattr(cell.graphs, "log_posterior", lambda *_: lambda theta: calls.append(1) or density(theta))
    settings = Settings(method="nuts", chains=2, draws=10, tune=60)
    [found] = sampling.sample_cells({"cell": cell}, settings, Executor()).values()
    for_the_curvature = 1 + len(cell.mode.theta)
    assert found.draws.gradients == len(calls) - for_the_curvature > found.draws.statistics["n_steps"].sum()
    expected = [density(theta)[0] for theta in found.draws.theta[1]]
    assert_allclose(found.draws.statistics["lp"][1], expected)
