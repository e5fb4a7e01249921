"""The paper's lgp+ with Matérn 5/2 kernels, which allow rougher speeds than its RBF."""

import pymc as pm

import bayeslgp as lgp
from bayeslgp.presets.paper import side_terms


def covariance(inputs: lgp.Inputs) -> lgp.Covariance:
    amplitude = inputs.positive("link_sd", 0.7 * inputs.scale, unit="speed")
    metres = inputs.positive("link_ls", inputs.extent / 2, unit="metres")
    minutes = inputs.positive("time_ls", 240, unit="minutes")

    # k(u, u') k(v, v'): two links are alike if they start near each other and end near each other.
    start = inputs.kernel(pm.gp.cov.Matern52, "from", ls=metres)
    end = inputs.kernel(pm.gp.cov.Matern52, "to", ls=metres)
    link = lgp.Term("link", amplitude**2 * start * end, inputs.kernel(pm.gp.cov.Matern52, "clock", ls=minutes))

    noise = inputs.positive("noise", 0.4 * inputs.scale, unit="speed")
    return lgp.Covariance([link, *side_terms(inputs)], noise)


model = lgp.Model(covariance, partition="nmf")
