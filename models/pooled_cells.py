"""The paper's local cells, partly pooled: each cell's ranges are drawn from distributions that the city shares."""

import numpy as np
import pymc as pm

import bayeslgp as lgp
from bayeslgp.presets.paper import side_terms


def covariance(inputs: lgp.Inputs) -> lgp.Covariance:
    with inputs.citywide():
        typical_metres = inputs.positive("link_ls_median", inputs.extent / 4, unit="metres")
        typical_minutes = inputs.positive("time_ls_median", 240, unit="minutes")
        # A few cells say little of their scatter. A log-normal prior keeps it off zero, where NUTS meets a funnel.
        scatter = pm.LogNormal("ls_scatter", np.log(0.5), 0.3)
        # Side features have the same kernels in every cell.
        side = side_terms(inputs, ["road_type", "speed_limit"])

    # Each cell's own ranges, in the centred form, which suits values that its points identify well.
    metres = inputs.positive("link_ls", typical_metres, scatter, "metres")
    minutes = inputs.positive("time_ls", typical_minutes, scatter, "minutes")
    amplitude = inputs.positive("link_sd", 0.7 * inputs.scale, 0.75, "speed")
    noise = inputs.positive("noise", 0.4 * inputs.scale, 0.75, "speed")

    link = amplitude**2 * inputs.kernel(pm.gp.cov.Matern32, "link", ls=metres)
    day = inputs.kernel(pm.gp.cov.Matern32, "clock", ls=minutes)
    return lgp.Covariance([lgp.Term("link", link, day), *side], noise)


model = lgp.Model(covariance, partition="nmf")
