"""Declared covariances and their likelihoods. Knows nothing of files or clusters."""
