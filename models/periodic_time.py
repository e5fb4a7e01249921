"""A periodic day, variation of each segment's own, and priors written in plain PyMC."""

import pymc as pm

import bayeslgp as lgp


def covariance(inputs: lgp.Inputs) -> lgp.Covariance:
    # inputs.scale is the standard deviation of a cell's speeds, so these priors suit km/h and mph alike.
    link_sd = pm.HalfNormal("link_sd", inputs.scale)
    own_sd = pm.HalfStudentT("own_sd", nu=4, sigma=inputs.scale / 2)
    noise = pm.Exponential("noise", 2 / inputs.scale)
    metres = pm.InverseGamma("link_ls", alpha=3, beta=inputs.extent)
    smoothness = pm.Gamma("smoothness", alpha=2, beta=4)

    day = inputs.kernel(pm.gp.cov.Periodic, "minute", period=1440, ls=smoothness)
    terms = [
        lgp.Term("link", link_sd**2 * inputs.kernel(pm.gp.cov.ExpQuad, "link", ls=metres), day),
        lgp.Term("own", inputs.same("segment"), own_sd**2 * day),
    ]
    return lgp.Covariance(terms, noise)


model = lgp.Model(covariance, partition="nmf")
