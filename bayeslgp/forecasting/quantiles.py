"""Quantiles of many mixtures of normals at once."""

import numpy as np
from scipy.special import ndtr, ndtri

TOLERANCE = 1e-7
MOST_ITERATIONS = 100
ROOT_TWO_PI = float(np.sqrt(2 * np.pi))


def mixture_quantiles(
    weights: np.ndarray, means: np.ndarray, sds: np.ndarray, probability: np.ndarray, tolerance: float
) -> np.ndarray:
    """(mixtures,) at one `probability` or at each (mixtures,), from (components, mixtures).

    By Halley's method, kept inside the bracket that the components' own quantiles give. It cubes the error, so a step
    shorter than the cube root of the tolerance needs no further look.
    """
    own = means + sds * ndtri(probability)
    found = (weights * own).sum(axis=0)
    if len(own) == 1:
        return found
    probability = np.broadcast_to(probability, found.shape)
    low = own.min(axis=0)
    high = own.max(axis=0)
    short_step = np.cbrt(tolerance) * sds.min(axis=0)
    unsettled = np.arange(len(found))
    for _ in range(MOST_ITERATIONS):
        value = found[unsettled]
        standard = (value - means) / sds
        excess = (weights * ndtr(standard)).sum(axis=0) - probability
        densities = weights / sds * np.exp(-0.5 * standard**2)
        density = np.maximum(densities.sum(axis=0), 1e-100)
        newton = ROOT_TWO_PI * excess / density
        bend = 1 + 0.5 * newton * (densities * standard / sds).sum(axis=0) / density
        halley = value - newton / bend.clip(0.5, 2)
        low = np.where(excess < 0, value, low)
        high = np.where(excess > 0, value, high)
        found[unsettled] = np.where((halley >= low) & (halley <= high), halley, (low + high) / 2)

        going = np.abs(newton) > short_step
        if not going.any():
            break
        weights, means, sds = (each.compress(going, axis=1) for each in (weights, means, sds))
        probability, low, high, short_step = (each[going] for each in (probability, low, high, short_step))
        unsettled = unsettled[going]
    return found
