"""Model checking on a fit."""
