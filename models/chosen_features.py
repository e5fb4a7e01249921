"""One process for the whole city, with only some of the side features.

`bayeslgp inspect` lists a network's features, and `checks.feature_relevance` shows which of them matter.
"""

import bayeslgp as lgp
from bayeslgp.presets.paper import link_and_time, side_terms

FEATURES = ["length_m", "road_type", "speed_limit", "direction"]


def covariance(inputs: lgp.Inputs) -> lgp.Covariance:
    base = link_and_time(inputs)
    return lgp.Covariance([*base.terms, *side_terms(inputs, FEATURES)], base.noise)


model = lgp.Model(covariance, partition="none")
