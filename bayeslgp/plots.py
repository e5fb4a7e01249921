"""Figures. Each function returns its Matplotlib `Figure`, in colours that colour-blind readers can tell apart."""

from bayeslgp.report.figures.answers import decomposition, effects, impact, segment
from bayeslgp.report.figures.diagnostics import (
    calibration,
    feature_relevance,
    method_comparison,
    predictive_check,
    residuals,
    scores,
)
from bayeslgp.report.figures.estimates import ranks, trend
from bayeslgp.report.figures.maps import clusters, directions, speed_map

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
