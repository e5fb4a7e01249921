import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from samples import SMALL, UNCOMPILED, city, fitted

import bayeslgp as lgp
from bayeslgp.data.graph import touching
from bayeslgp.gp.compiling import program
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.presets.paper import link_and_time


def link_and_time_matrices(segments, minutes):
    trained = fitted("gp").fitted.cells["weekday"]
    times = time_rows(segments.shape[1], np.array(minutes))
    return trained.graphs.factors(trained.cell, segments, segments, times, times)(trained.mode.theta).shared[0]


def test_swapping_a_links_direction_changes_its_covariance():
    design = fitted("gp").problem.design
    link, swapped = design.rows[0], design.rows[0].copy()
    swapped[design.inputs.columns("from", "to")] = link[design.inputs.columns("to", "from")]
    A, _ = link_and_time_matrices(np.stack([link, swapped]), [0.0])
    length = np.linalg.norm(link[design.inputs.columns("from")] - link[design.inputs.columns("to")])
    assert_allclose(A[0, 1] / A[0, 0], np.exp(-((length / fitted("gp").idata.posterior["link_ls"].item()) ** 2)))
    assert A[0, 1] < 0.99 * A[0, 0]


def test_the_day_is_a_circle():
    _, B = link_and_time_matrices(fitted("gp").problem.design.rows[:1], [1435.0, 0.0, 5.0, 720.0])
    assert_allclose(B[0, 1], B[1, 2])
    assert B[1, 3] < B[1, 2]


def test_the_graph_kernel_is_a_normalised_power_of_the_laplacian():
    design = fitted("gp").problem.design
    adjacency = touching(*city()[0].table[["from_node", "to_node"]].to_numpy().T).toarray()
    inverse = np.linalg.inv(2 * 2 / 3.0**2 * np.eye(48) + np.diag(adjacency.sum(axis=1)) - adjacency)
    expected = inverse @ inverse
    found = design.inputs.graph_matern(3.0, nu=2)(design.rows).eval(mode=UNCOMPILED)
    assert_allclose(found, expected / np.sqrt(np.outer(expected.diagonal(), expected.diagonal())), atol=1e-9)


@pytest.mark.parametrize("model", ["lgp+", "live"])
def test_more_cells_and_origins_compile_nothing_more(model, monkeypatch):
    lgp.fit(*city(), model, **SMALL).predict()
    built, build = [], program.Program.__init__
    monkeypatch.setattr(program.Program, "__init__", lambda *given: built.append(build(*given)))
    lgp.fit(*city(), model, **SMALL | {"until": "2024-03-11 17:00", "clusters": 3, "sensors": 0.7}).predict()
    assert not built
    lgp.fit(*city(), "gp", **SMALL, priors={"noise": f"HalfNormal({ord(model[1])})"})
    assert built


@pytest.mark.parametrize("prior", ["LogNormal(mu=2.3, sigma=0.001)", pm.Gamma.dist(1e6, 1e6 / np.exp(2.3))])
def test_a_prior_is_overridden_by_name(prior):
    fit = lgp.fit(*city(), "gp", **SMALL, priors={"noise": prior})
    assert_allclose(fit.idata.posterior["noise"], np.exp(2.3), rtol=1e-3)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"nois": "HalfNormal(1)"}, "no hyperparameter 'nois'. Choose from: link_sd"),
        ({"noise": "Poisson(1)"}, "not a continuous distribution"),
        ({"noise": "HalfNormal(print(1))"}, "Write a PyMC distribution with numbers"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(lgp.InputError, match=message):
        lgp.fit(*city(), "gp", **SMALL, priors=priors)


def test_a_vector_of_length_scales_gets_its_own_dimension():
    def covariance(inputs):
        metres = pm.LogNormal("metres", np.log(inputs.extent), 1, shape=2)
        space = inputs.scale**2 * inputs.kernel(pm.gp.cov.Matern32, "midpoint", ls=metres)
        return lgp.Covariance([lgp.Term("area", space)], inputs.positive("noise", inputs.scale))

    fit = lgp.fit(*city(), lgp.Model(covariance, "none"), **SMALL)
    assert fit.idata.posterior["metres"].dims == ("chain", "draw", "cell", "metres_dim_0")
    assert fit.predict()["sd"].gt(0).all()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda i: [lgp.Term("a", i.kernel(pm.gp.cov.ExpQuad, "clock", ls=1))], "Keep segment columns in `space`"),
        (lambda i: [lgp.Term("a", pm.gp.cov.WhiteNoise(1))], "holds WhiteNoise"),
        (lambda i: [lgp.Term("a", i.same("colour"))], "no input 'colour'"),
        (lambda i: [lgp.Term("a", i.same("road"))] * 2, "share a name"),
        (lambda i: [1 / 0], "failed: ZeroDivisionError"),
    ],
)
def test_a_wrong_declaration_is_explained(terms, message):
    model = lgp.Model(lambda inputs: lgp.Covariance(terms(inputs), link_and_time(inputs).noise))
    with pytest.raises(lgp.InputError, match=message):
        lgp.fit(*city(), model, **SMALL)


def own_and_noise(inputs, noise=None):
    own = inputs.positive("own_sd", inputs.scale) ** 2 * inputs.same("segment")
    return lgp.Covariance([lgp.Term("own", own)], inputs.positive("noise", inputs.scale) if noise is None else noise)


def ripple(inputs):
    cosine = inputs.kernel(pm.gp.cov.Cosine, "midpoint", ls=inputs.positive("metres", 500))
    return lgp.Covariance([lgp.Term("ripple", inputs.scale**2 * cosine)], 10.0)


@pytest.mark.parametrize(
    ("declare", "priors", "message"),
    [
        (ripple, {}, "space kernel of term 'ripple' is no covariance"),
        (lambda i: lgp.Covariance([lgp.Term("a", -2.0 * i.same("road"))], i.positive("n", 9)), {}, "term 'a' is no"),
        (lambda i: own_and_noise(i, pm.Gamma("rate", -1, -1)), {}, "prior of 'rate' has impossible parameters"),
        (lambda i: own_and_noise(i, pm.Uniform("below", -3, -1)), {}, "noise is negative"),
        (own_and_noise, {"noise": "Uniform(-10, -1)"}, "'noise' is positive"),
        (own_and_noise, {"own_sd": "HalfNormal(-5)"}, "'own_sd'"),
    ],
)
def test_an_impossible_declaration_is_named(declare, priors, message):
    with pytest.raises(lgp.InputError, match=message):
        lgp.fit(*city(), lgp.Model(declare, "none"), **SMALL, priors=priors)


def test_a_deterministic_is_in_the_posterior():
    def covariance(inputs):
        base = own_and_noise(inputs)
        pm.Deterministic("noise_variance", base.noise**2)
        return base

    posterior = lgp.fit(*city(), lgp.Model(covariance, "none"), **SMALL, method="laplace").idata.posterior
    assert_allclose(posterior["noise_variance"], posterior["noise"] ** 2)


def test_a_factor_that_starts_on_a_saddle_leaves_it():
    def covariance(inputs):
        W = pm.Normal("W", 0, 10, shape=(2, 1))
        kind = inputs.kernel(pm.gp.cov.Coregion, "road_type", W=W, kappa=np.ones(2))
        return lgp.Covariance([lgp.Term("kind", kind)], noise=7.0)

    W = lgp.fit(*city(), lgp.Model(covariance, "none"), **SMALL).idata.posterior["W"].values.ravel()
    assert abs(W[0] - W[1]) > 10


def test_the_plain_model_of_a_weighted_cell_predicts_with_noise():
    fit = fitted()
    rows = fit.inputs("2024-03-12 08:05").to_numpy()[:5]
    with fit.pymc_model("level") as plain:
        assert np.isfinite(pm.draw(plain.gp.conditional("new", rows, pred_noise=True), mode=UNCOMPILED)).sum() == 5
