"""The paper's covariances, as parts for your own declarations. Their source is `paper/covariances.py`."""

from bayeslgp.paper.covariances import link_and_time, side_terms, with_side_information

__all__ = ["link_and_time", "side_terms", "with_side_information"]
