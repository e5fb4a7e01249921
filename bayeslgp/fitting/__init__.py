"""Fitting a model, and the fit as ArviZ data and as a file."""
