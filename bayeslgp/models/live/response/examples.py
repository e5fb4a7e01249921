"""What a response learns from: Gaussian forecasts of readings that those forecasts had not seen."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.models.live import tuning
from bayeslgp.models.live.response.distribution import SHIFT_UNIT
from bayeslgp.models.live.response.functions import Standardiser
from bayeslgp.models.live.response.objective import Repeats
from bayeslgp.models.live.state import NamedFeatures

# Fewer examples than this cannot show a distribution's tails.
LEAST_EXAMPLES = 500


@dataclass(frozen=True, kw_only=True)
class Examples(NamedFeatures):
    """Speeds are in the unit of the readings.

    Attributes:
        horizon: (horizons, cases) in steps.
        observed, mean, sd: (horizons, cases) the readings, with gaps, and the Gaussian forecast of them.
        free, sensor, step: (cases,), where `step` is that of the first horizon.
        group: (cases,) numbers. The errors of different groups are about independent.
        latest, resolution: (cases,) the reading before the first horizon's, NaN where no repeat is possible, and the
            feed's resolution.
    """

    horizon: np.ndarray
    observed: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    free: np.ndarray
    sensor: np.ndarray
    step: np.ndarray
    group: np.ndarray
    latest: np.ndarray
    resolution: np.ndarray

    @property
    def can_teach(self) -> bool:
        """Whether there are enough of them, with errors to learn from."""
        return len(self.sensor) >= LEAST_EXAMPLES and np.nanmean(np.abs(self.observed - self.mean)) > 1e-3


@dataclass(frozen=True, kw_only=True)
class Targets:
    """Examples in sds of their Gaussian forecasts, as the objective takes them.

    Attributes:
        error, weight, shift_unit: (horizons, cases), as in `Batch`.
        repeats: For the first horizon.
    """

    error: np.ndarray
    weight: np.ndarray
    shift_unit: np.ndarray
    repeats: Repeats

    def take(self, cases: np.ndarray | slice) -> "Targets":
        """Views for a slice, and otherwise copies whose cases lie together in memory."""

        def some(array: np.ndarray) -> np.ndarray:
            return array[..., cases] if isinstance(cases, slice) else array.take(cases, axis=-1)

        return Targets(
            error=some(self.error),
            weight=some(self.weight),
            shift_unit=some(self.shift_unit),
            repeats=Repeats(**{name: some(each) for name, each in vars(self.repeats).items()}),
        )


def targets_of(examples: Examples) -> Targets:
    """The weights grow with the Gaussian sd, halfway between plain squared errors and standardised ones."""
    error = (examples.observed - examples.mean) / examples.sd - np.float32(tuning.STANDSTILL_SDS) * (
        examples.observed == 0
    )
    is_seen = ~np.isnan(error)
    error = np.nan_to_num(error)
    weight = is_seen * examples.sd / examples.sd.mean()
    if len(error) > 1:
        weight *= examples.horizon[:, :1] ** -tuning.HORIZON_POWER
    weight /= max((weight * error**2).sum() / is_seen.sum(), 1e-6)
    change = (examples.observed[0] - examples.latest) / examples.sd[0]
    repeats = Repeats(
        possible=(~np.isnan(change)).astype(np.float32),
        change=np.nan_to_num(change),
        resolution=examples.resolution / examples.sd[0],
    )
    return Targets(error=error, weight=weight, shift_unit=SHIFT_UNIT * examples.free / examples.sd, repeats=repeats)


def fit_standardiser(features: np.ndarray) -> Standardiser:
    """From (features, cases). The width is a robust sd, kept from zero for a feature that seldom varies."""
    sample = features[:, :: features.shape[1] // 30_000 + 1]
    low, lower, median, upper, high = np.quantile(sample, [0.0005, 0.16, 0.5, 0.84, 0.9995], axis=1).astype(np.float32)
    width = np.maximum((upper - lower) / 2, 0.3 * sample.std(axis=1) + 1e-6)
    unscaled = Standardiser(low=low, high=high, median=median, width=width, sd=np.ones_like(width))
    sd = np.maximum(unscaled.scores(sample).std(axis=1), 0.1)
    return Standardiser(low=low, high=high, median=median, width=width, sd=sd)
