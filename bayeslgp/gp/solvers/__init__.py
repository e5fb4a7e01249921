"""Likelihoods, solves and draws on plain arrays, one module for each layout of points."""
