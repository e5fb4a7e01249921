"""The sampling errors of one period's direct estimates, on the scale of the model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri

from bayeslgp.questions.estimating.direct import Direct
from bayeslgp.questions.estimating.linearised import Plain

# A variance from few days is itself uncertain, so it is drawn towards that of sensors like it, as if by so many days.
PRIOR_DAYS = 3.0
# With fewer sensors than this, they are taken as all alike.
LEAST_FOR_A_TREND = 20


@dataclass(frozen=True, kw_only=True)
class SharedErrors:
    """What all sensors and periods share in each joint draw.

    Attributes:
        normal: (draws, sources) standard normals, by the name of a day or of another source of error.
        uniform: (draws,), which sets how far the scatter between days was underrated.
    """

    normal: pd.DataFrame
    uniform: np.ndarray

    @classmethod
    def drawn(cls, sources: list[np.ndarray], draws: int, rng: np.random.Generator) -> "SharedErrors":
        names = np.unique(np.concatenate(sources))
        return cls(
            normal=pd.DataFrame(rng.standard_normal((draws, len(names))), columns=names), uniform=rng.random(draws)
        )


@dataclass(frozen=True, kw_only=True)
class Noisy:
    """Estimates with Student-t errors. Arrays are (estimates,), but `loadings` is (estimates, sources).

    Attributes:
        rows: The network's.
        own_variance: Of the part of an error that no other sensor shares.
        freedom: The degrees of freedom.
        of_a_day: The variance that an estimate from a single day would have.
    """

    rows: np.ndarray
    value: np.ndarray
    sources: np.ndarray
    loadings: np.ndarray
    own_variance: np.ndarray
    freedom: np.ndarray
    of_a_day: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        """Of the normal part."""
        return (self.loadings**2).sum(axis=1) + self.own_variance

    def errors(self, common: SharedErrors, rng: np.random.Generator) -> np.ndarray:
        """(draws, estimates). A day that was bad for one road was bad for those that moved with it."""
        shared = common.normal[self.sources].to_numpy() @ self.loadings.T
        own = np.sqrt(self.own_variance) * rng.standard_normal(shared.shape)
        kinds, kind = np.unique(self.freedom.round(), return_inverse=True)
        return (shared + own) * np.sqrt(kinds / chdtri(kinds, common.uniform[:, None]))[:, kind]


def with_errors(direct: Direct, scale: Plain, rows: np.ndarray) -> Noisy:
    """`rows` (sensors,) are the network's for each row of the readings."""
    estimates = scale.of(direct.estimates)
    freedom = direct.days - 1
    squares = (estimates.influence**2).sum(axis=1)
    measured = np.where(freedom > 0.1, squares * direct.days / freedom.clip(0.1), 0.0)
    typical = _typical_variance(estimates.value, measured, freedom, direct.days)
    # Smyth (2004), Statistical Applications in Genetics and Molecular Biology 3.
    variance = (freedom * measured + PRIOR_DAYS * typical) / (freedom + PRIOR_DAYS)
    has_scatter = measured > 0
    return Noisy(
        rows=rows[direct.sensors],
        value=estimates.value,
        sources=direct.sources,
        loadings=estimates.influence * np.sqrt(has_scatter * variance / np.where(has_scatter, squares, 1.0))[:, None],
        own_variance=estimates.own_variance + ~has_scatter * variance,
        freedom=freedom + PRIOR_DAYS,
        of_a_day=variance * direct.days,
    )


def _typical_variance(value: np.ndarray, variance: np.ndarray, freedom: np.ndarray, days: np.ndarray) -> np.ndarray:
    """(estimates,) by a generalised variance function: one day's log variance is linear in the estimate."""
    usable = (freedom > 0) & (variance > 0)
    if not usable.any():
        # No sensor has varied between days, so their differences are all there is to go by.
        return np.full(len(value), np.var(value) + 1e-12) / days
    of_a_day = np.log((variance * days)[usable])
    if usable.sum() < LEAST_FOR_A_TREND or not np.ptp(value[usable]):
        return np.exp(np.average(of_a_day, weights=freedom[usable])) / days
    line = np.polyfit(value[usable], of_a_day, 1, w=np.sqrt(np.minimum(freedom[usable], 10)))
    return np.exp(np.polyval(line, value.clip(value[usable].min(), value[usable].max()))) / days
