"""Figures. Each function returns its Matplotlib `Figure`, in colours that colour-blind readers can tell apart."""

from bayeslgp.plots.answers import decomposition, effects, impact, segment
from bayeslgp.plots.diagnostics import calibration, feature_relevance, method_comparison, predictive_check, residuals
from bayeslgp.plots.estimates import ranks, trend
from bayeslgp.plots.maps import clusters, directions, speed_map
from bayeslgp.plots.results import scores

__all__ = [
    "calibration",
    "clusters",
    "decomposition",
    "directions",
    "effects",
    "feature_relevance",
    "impact",
    "method_comparison",
    "predictive_check",
    "ranks",
    "residuals",
    "scores",
    "segment",
    "speed_map",
    "trend",
]
