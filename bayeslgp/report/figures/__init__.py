"""Matplotlib figures. `bayeslgp.plots` lists them."""
