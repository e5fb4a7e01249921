"""Gaussian processes over segments and times, in layers that each use only those before.

`solvers` and `roads` work on arrays, `declaring` builds PyMC graphs, and `compiling` joins the two.
"""
