"""The default model with another response: smoother, and looking only at the road's speed and the one ahead.

`inputs.numbers` names the features that are on offer. They differ between the near, own, far and unsensed responses,
which this one declaration serves in turn.
"""

import pymc as pm

import bayeslgp as lgp

FEATURES = ["last_speed", "change_since_1", "usual_speed_soon", "downstream_speed", "gaussian_mean", "freshness"]
FEATURES += ["variability_over_sd", "unsensed_error"]


def response(inputs: lgp.Inputs) -> lgp.Covariance:
    offered = [name for name in FEATURES if name in inputs.numbers]
    amplitude = pm.HalfNormal("response_sd", 2.0)
    reach = pm.Gamma("response_ls", mu=1.5, sigma=1.0)
    state = amplitude**2 * inputs.kernel(pm.gp.cov.Matern32, *offered, ls=reach)
    return lgp.Covariance([lgp.Term("state", state)], noise=1.0)


model = lgp.LiveModel(response=response)
