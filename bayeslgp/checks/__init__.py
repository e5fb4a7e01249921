"""Does a fit reproduce its data, does sampling change it, and which features matter?"""

from bayeslgp.checks.comparison import MethodComparison, compare, compare_methods
from bayeslgp.checks.predictive import predictive_check, residuals
from bayeslgp.checks.relevance import feature_relevance

__all__ = ["MethodComparison", "compare", "compare_methods", "feature_relevance", "predictive_check", "residuals"]
