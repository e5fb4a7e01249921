"""Covariances on the road graph, as plain arrays."""
