"""Finding the kinds of road and times of day, by NMF."""

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY, grouped_mean
from bayeslgp.forecasting.cells import SLOTS, Memberships
from bayeslgp.localize.nmf import factorize
from bayeslgp.localize.partition import memberships


def find_memberships(residual: np.ndarray, minute: np.ndarray, clusters: int) -> Memberships:
    """Factorise the size of (sensors, steps) residuals by time of day: it is their variance that cells describe."""
    size, _ = grouped_mean(np.abs(residual), (minute * SLOTS / MINUTES_PER_DAY).astype(int), SLOTS)
    # The root keeps a few wild sensors from taking a component to themselves.
    found = factorize(np.sqrt(size + 1e-6), clusters, penalty=0.0, seed=0)
    return Memberships(road=_shares(found.W), time=_shares(found.H.T))


def _shares(factor: np.ndarray) -> np.ndarray:
    """Without a penalty a component's scale is arbitrary; equal means make the shares comparable."""
    return memberships(factor / np.maximum(factor.mean(axis=0), 1e-12))
