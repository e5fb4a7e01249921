"""Does a fit reproduce its data, does sampling change it, and which models, priors and features matter?"""

from bayeslgp.checks.comparison import compare, compare_held_out
from bayeslgp.checks.methods import MethodComparison, compare_methods
from bayeslgp.checks.predictive import predictive_check, residuals
from bayeslgp.checks.relevance import feature_relevance
from bayeslgp.checks.sensitivity import prior_sensitivity

__all__ = [
    "MethodComparison",
    "compare",
    "compare_held_out",
    "compare_methods",
    "feature_relevance",
    "predictive_check",
    "prior_sensitivity",
    "residuals",
]
