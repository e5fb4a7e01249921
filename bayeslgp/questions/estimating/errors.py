"""The sampling errors of one period's direct estimates, on the scale of the model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtri, digamma, polygamma

from bayeslgp.questions.estimating.direct import Direct
from bayeslgp.questions.estimating.linearised import Plain

# A variance from few days is itself uncertain, so it is drawn towards that of sensors like it, as if by so many days.
LEAST_PRIOR_DAYS = 3.0
MOST_PRIOR_DAYS = 30.0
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
    # Kish's effective number of days.
    days = direct.counts.sum(axis=1) ** 2.0 / (direct.counts**2.0).sum(axis=1)
    freedom = np.where(days > 1, np.maximum(days - 1, 1), 0.0)
    measured = (estimates.influence**2).sum(axis=1) * (freedom > 0)
    of_a_day, prior_freedom = _prior_variance(estimates.value, measured * days, freedom)
    # The prior can be no surer than the other sensors from which it comes.
    prior_freedom = (freedom.sum() - freedom).clip(0.01, prior_freedom)
    variance = (freedom * measured + prior_freedom * of_a_day / days) / (freedom + prior_freedom)
    has_scatter = measured > 0
    loadings = estimates.influence * np.sqrt(has_scatter * variance / np.where(has_scatter, measured, 1.0))[:, None]
    whole_variance = direct.evened.variance(variance + estimates.own_variance)
    return Noisy(
        rows=rows[direct.sensors],
        value=direct.evened.value,
        sources=direct.sources,
        loadings=loadings,
        own_variance=(whole_variance - has_scatter * variance).clip(0),
        freedom=np.maximum(freedom + prior_freedom, 1),
        of_a_day=variance * days,
    )


def _prior_variance(value: np.ndarray, of_a_day: np.ndarray, freedom: np.ndarray) -> tuple[np.ndarray, float]:
    """The scale (estimates,) and the degrees of freedom of an inverse chi-squared prior for one day's variance.

    Both come from the moments of the sensors' log variances, about a line in their estimates. Smyth (2004),
    Statistical Applications in Genetics and Molecular Biology 3.
    """
    usable = (freedom > 0) & (of_a_day > 0)
    if not usable.any():
        # No sensor has varied between days, so their differences are all there is to go by.
        return np.full(len(value), np.var(value) + 1e-12), LEAST_PRIOR_DAYS
    half = freedom[usable] / 2
    logs = np.log(of_a_day[usable]) - digamma(half) + np.log(half)
    if usable.sum() < LEAST_FOR_A_TREND or not np.ptp(value[usable]):
        return np.full(len(value), np.exp(np.average(logs, weights=half))), LEAST_PRIOR_DAYS
    line = np.polyfit(value[usable], logs, 1, w=np.sqrt(np.minimum(half, 5)))
    typical = np.polyval(line, value.clip(value[usable].min(), value[usable].max()))
    excess = max(np.mean((logs - typical[usable]) ** 2 - polygamma(1, half)), 2 / MOST_PRIOR_DAYS)
    # This inverts the first two terms of the trigamma function, 1/x + 1/2x².
    prior_freedom = max((1 + np.sqrt(1 + 2 * excess)) / excess, LEAST_PRIOR_DAYS)
    return np.exp(typical + digamma(prior_freedom / 2) - np.log(prior_freedom / 2)), prior_freedom
