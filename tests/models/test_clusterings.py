"""Several clusterings are the equal mixture of the paper's own fits with their seeds."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import SHORT_CHAINS, SMALL, fitted, quiet_fit, two_kinds_of_road

import bayeslgp as lgp


def given():
    return SMALL | {"sensors": list(fitted("gp").sensors), "max_points": 30, "assignment": "draw"}


@cache
def mixed():
    return lgp.fit(*two_kinds_of_road(), "lgp", **given(), clusterings=3)


def test_the_forecast_is_the_mixture_of_single_fits():
    seeds = [each.seed for each in mixed().fitted.clusterings]
    assert seeds[0] == 0
    singles = [lgp.fit(*two_kinds_of_road(), "lgp", **given(), seed=seed).predict(below=40) for seed in seeds]
    means, sds, chances = (np.array([each[name] for each in singles]) for name in ("mean", "sd", "p_below_40"))
    assert np.ptp(means, axis=0).mean() > 1
    expected = np.column_stack([means.mean(0), np.sqrt((sds**2).mean(0) + means.var(0)), chances.mean(0)])
    assert_allclose(mixed().predict(below=40)[["mean", "sd", "p_below_40"]], expected, rtol=1e-6)


def test_draws_and_replicas_come_from_every_clustering():
    table, draws = mixed().predict(steps=1, below=30), mixed().draw(steps=1, draws=3000)
    assert_allclose((draws < 30).mean("draw")[:, 0], table["p_below_30"], atol=0.03)
    assert mixed().draw(draws=1).notnull().all()
    replicas = mixed().replicate(4)
    assert (replicas["replica"].notnull() == replicas["observed"].notnull()).all()
    assert replicas["observed"].notnull().any()


def test_a_sampled_mixture_is_saved_whole(tmp_path):
    fit = quiet_fit(*two_kinds_of_road(), "lgp", **given(), **SHORT_CHAINS, clusterings=2)
    assert any(label.endswith("clustering 2") for label in fit.idata.posterior["cell"].values)
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(lgp.load(tmp_path / "fit.nc").predict(), fit.predict())
    with pytest.raises(lgp.InputError, match="clusterings"):
        lgp.fit(*two_kinds_of_road(), "lgp", clusterings=0)
