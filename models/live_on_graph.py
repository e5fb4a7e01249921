"""The default model, with more kernels on the road graph in its level. Its other parts are kept.

The default has one field, of 2 km. Each further one has its own amplitude, so the data weigh the ranges.
"""

import bayeslgp as lgp
from bayeslgp.presets.live import nearness, segment_trait, side_kernels


def level(inputs: lgp.Inputs) -> lgp.Covariance:
    graph = {"block_field": inputs.road_field(500), "corridor_field": inputs.road_field(8000)}
    graph["hops"] = inputs.graph_matern(inputs.positive("level_hops_ls", 4.0, unit="hops"))
    return segment_trait(inputs, "level", "speed", nearness(inputs, "level") | side_kernels(inputs) | graph)


model = lgp.LiveModel(level=level)
