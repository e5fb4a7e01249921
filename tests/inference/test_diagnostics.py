"""What thinning and joining cells must not hide, on chains that are made up so that the truth is known."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from samples import SMALL, city, quiet_fit, sampled, two_kinds_of_road
from scipy.signal import lfilter

import bayeslgp as lgp
from bayeslgp.fitting.result import with_draws_of
from bayeslgp.inference.diagnostics import needs_more_draws, problems
from bayeslgp.inference.posterior import Draws


def chain(mode, length, memory, divergent_at, rng):
    """Its energy is autoregressive, so that its BFMI is 2 (1 − memory)."""
    shape = 2, length
    depth = rng.integers(1, 5, shape)
    statistics = {
        "energy": lfilter([1], [1, -memory], rng.normal(size=shape)),
        "diverging": np.isin(np.arange(2 * length), divergent_at).reshape(shape),
        "tree_depth": depth,
        "n_steps": 2**depth - 1,
    }
    theta = mode.theta + 0.01 * rng.normal(size=(*shape, len(mode.theta)))
    return Draws(method="nuts", theta=theta, seconds=0.0, statistics=statistics, kept=600)


@pytest.fixture(scope="module")
def thinned():
    """One cell ran ten times as long as the other, with a low BFMI. Divergences come in a run, and coincide."""
    fit, rng = lgp.fit(*two_kinds_of_road(), "lgp", **SMALL), np.random.default_rng(0)
    (slow, first), (quick, second) = fit.fitted.cells.items()
    draws = {slow: chain(first.mode, 6000, 0.9, [20, 21, 22, 5999], rng), quick: chain(second.mode, 600, 0, [2], rng)}
    return with_draws_of(fit, draws)


def test_arviz_counts_every_divergence(thinned):
    stats = thinned.idata["sample_stats"]
    assert stats["diverging"].dtype == bool
    assert stats["diverging"].dims == ("chain", "draw")
    assert stats["diverging"].sum() == thinned.summary()["divergences"].sum() == 5
    assert_array_equal(stats["cell_diverging"].sum(["chain", "draw"]), [4, 1])
    assert (stats["n_steps"] < 2 ** stats["tree_depth"]).all()


def test_the_bfmi_is_that_of_the_worst_cells_consecutive_draws(thinned):
    assert_allclose(az.bfmi(thinned.idata)["energy"], 0.2, rtol=0.4)
    assert_allclose(thinned.summary()["bfmi"], [0.2, 2], rtol=0.15)
    assert "BFMI is 0." in thinned.summary()["problems"].iloc[0]


def test_a_cells_trace_has_every_draw_and_survives_a_file(thinned, tmp_path):
    thinned.save(tmp_path / "fit.nc")
    trace = lgp.load(tmp_path / "fit.nc").trace(0)
    assert dict(trace.posterior.sizes) == {"chain": 2, "draw": 6000}
    assert_array_equal(np.flatnonzero(trace.sample_stats["diverging"]), [20, 21, 22, 5999])
    assert_allclose(trace.posterior["noise"][:, 9::10], thinned.idata.posterior["noise"].isel(cell=0))
    assert az.plot_trace(trace).viz["figure"].item().axes
    with pytest.raises(lgp.InputError, match="'profile' has no draws"):
        sampled("live").trace("profile")


def test_a_tail_that_is_visited_too_seldom_needs_more_draws():
    [cell], rng = quiet_fit(*city(), "gp", **SMALL).fitted.estimates.values(), np.random.default_rng(0)
    theta = rng.normal(size=(4, 300, 1))
    sound = replace(cell, draws=Draws(method="nuts", theta=theta.copy(), seconds=0.0))
    # Each chain makes one long visit to the lower tail in each of its halves.
    theta[:, 50:58] -= 10
    theta[:, 200:208] -= 10
    sticky = replace(cell, draws=replace(sound.draws, theta=theta))
    assert not needs_more_draws(sound)
    assert needs_more_draws(sticky)
    [problem] = problems(sticky)
    assert problem.startswith(f"tail ESS is {az.ess(theta[..., 0], method='tail', prob=(0.05, 0.95)):.0f}")
