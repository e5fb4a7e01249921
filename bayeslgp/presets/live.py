"""The default model's covariances, as parts for your own declarations. Their source is `live/covariances.py`."""

from bayeslgp.live.covariances import (
    deviation,
    level,
    nearness,
    profile,
    response,
    segment_trait,
    side_kernels,
    similarity,
    spread,
)

__all__ = [
    "deviation",
    "level",
    "nearness",
    "profile",
    "response",
    "segment_trait",
    "side_kernels",
    "similarity",
    "spread",
]
