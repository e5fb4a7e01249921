"""A process of log speed, about a mean that is linear in the side features that are numbers."""

import numpy as np
import pymc as pm

import bayeslgp as lgp
from bayeslgp.presets.paper import link_and_time


def covariance(inputs: lgp.Inputs) -> lgp.Covariance:
    # The `log_` columns are standard scores, so a slope is the change in log speed for one sd of its feature.
    features = [name for name in inputs.numbers if name != "degree"]
    slopes = [pm.Normal(f"slope_{name}", 0, 0.2) for name in features]
    intercept = pm.Normal("intercept", np.log(45), 0.7)
    mean = inputs.linear(*(f"log_{name}" for name in features), coeffs=slopes, intercept=intercept)
    about_it = link_and_time(inputs)
    return lgp.Covariance(about_it.terms, about_it.noise, mean=mean)


model = lgp.Model(covariance, partition="none", transform="log")
