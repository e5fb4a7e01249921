"""The default model, with a Matérn kernel on the road graph added to the level. Its other parts are kept."""

import bayeslgp as lgp
from bayeslgp.presets.live import nearness, segment_trait, side_kernels


def level(inputs: lgp.Inputs) -> lgp.Covariance:
    graph = inputs.graph_matern(inputs.positive("level_graph_ls", 4.0, unit="hops"))
    kernels = nearness(inputs, "level") | side_kernels(inputs) | {"graph": graph}
    return segment_trait(inputs, "level", "speed", kernels)


model = lgp.LiveModel(level=level)
