"""Quantiles of many mixtures of normals at once. Weights, means and sds are (components, mixtures)."""

import numpy as np
from scipy.special import ndtr

TOLERANCE = 1e-7
ROOT_TWO_PI = float(np.sqrt(2 * np.pi))


def mixture_quantiles(
    weights: np.ndarray, means: np.ndarray, sds: np.ndarray, wanted: np.ndarray, score: np.ndarray, tolerance: float
) -> np.ndarray:
    """At the probabilities `wanted` (mixtures,), whose normal quantiles are `score`.

    By Halley's method, kept inside the bracket that the components' own quantiles give. It cubes the error, so a step
    shorter than the cube root of the tolerance needs no further look.
    """
    own = means + sds * score
    low = own.min(axis=0)
    high = own.max(axis=0)
    value = (weights * own).sum(axis=0)
    if len(own) == 1:
        return value
    found = value.copy()
    unsettled = np.arange(len(value))
    near = np.cbrt(tolerance) * sds.min(axis=0)
    for _ in range(100):
        standard = (value - means) / sds
        excess = (weights * ndtr(standard)).sum(axis=0) - wanted
        densities = weights / sds * np.exp(-0.5 * standard**2)
        density = np.maximum(densities.sum(axis=0), 1e-100)
        newton = ROOT_TWO_PI * excess / density
        bend = 1 + 0.5 * newton * (densities * standard / sds).sum(axis=0) / density
        low = np.where(excess < 0, value, low)
        high = np.where(excess > 0, value, high)
        step = value - newton / bend.clip(0.5, 2)
        value = found[unsettled] = np.where((step >= low) & (step <= high), step, (low + high) / 2)
        if not (going := np.abs(newton) > near).any():
            break
        state = weights, means, sds, wanted, low, high, value, unsettled, near
        weights, means, sds, wanted, low, high, value, unsettled, near = (each.compress(going, -1) for each in state)
    return found
