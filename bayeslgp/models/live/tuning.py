"""Every tuned number of `live`, with its reason. analyses/validation/tuning.py varies each of them.

Durations are in minutes, and `Timing` turns them into steps. The priors are in `presets/live.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayeslgp.data.window import MINUTES_PER_DAY
from bayeslgp.gp.solvers.vecchia import ConditioningSet

# ---- The window

# Beyond three weeks, a longer window gains little.
WEEKDAYS = 15
WEEKEND_DAYS = 6
# Of consecutive whole days, for profiles that have not seen the readings that test them.
FOLDS = 5
# The latest readings are left to the deviation. In the profile too, they would count twice.
RECENT_MINUTES = 180.0
# Successive readings are alike, so this long a run counts as one value in a standard error.
INDEPENDENT_MINUTES = 30.0

# ---- The effects of covariates

# The prior sd of a covariate's most extreme effect, as a share of the mean speed.
EFFECT_SHARE = 0.5
# The prior median of how far kinds of road differ, as a share of that.
KINDS_DIFFER = 0.1
# For so long, the latest readings make up for an error in the effects that acted on them.
EFFECT_MEMORY_MINUTES = 120.0

# ---- The profile and the days of the week

# Of the profile's grid: short beside a rush hour.
BIN_MINUTES = 30.0
# The largest grid that hyperparameters are learned from.
PROFILE_SENSORS = 100
PROFILE_BINS = 96
# The bins nearest to this time of day are kept, having most profile. A weekend's count as so much further from it.
BUSIEST_MINUTE = 780.0
WEEKEND_MINUTES = 400.0
# The relative residuals of conjugate gradients: for the usual speed, and for profiles that only supply residuals.
SOLVER_TOLERANCE = 0.005
FOLD_TOLERANCE = 0.02
# One sensor in so many is hidden at a time, to play a road with none, on as many folds as give so many readings.
SENSOR_FOLDS = 6
HIDDEN_READINGS = 150_000
# The sd of the kernel that smooths a sensor's curves.
SMOOTHING_MINUTES = 37.5
# How many average days count towards one day of the week's shrinkage.
WEEKDAY_POOLING = 0.4
# In sds of a half-hour's residual. One crash must not recur every Monday.
WEEKDAY_OUTLIER = 2.5

# ---- The deviation

# K, of roads and of times of day.
CLUSTERS = 3
# Dense at first and then sparse, so that a few values show both quick and slow fading.
MOMENT_LAGS = (0.0, 5.0, 10.0, 15.0, 25.0, 45.0, 85.0, 175.0)
MOMENT_SENSORS = 240
# The prior sd of a local cell's log hyperparameters about the city's.
LOCAL_LOG_SD = 0.5
# As a share of the residuals' sd. A term that the city lacks and a cell needs would otherwise have two modes.
LEAST_LOCAL_AMPLITUDE = 0.25

# ---- Kriging

# A sensed road's forecast is given its own readings at these lags, and the latest of so many neighbours.
OWN_LAGS = (0.0, 5.0, 10.0, 15.0, 25.0, 40.0)
SENSED_NEIGHBOURS = 3
# An unsensed road's is given so many neighbours' readings at these lags: a level and a trend.
NEIGHBOURS = 6
NEIGHBOUR_LAGS = (0.0, 10.0)
# How slowly a silent sensor's last residual fades in the features.
SILENCE_MINUTES = 47.5

# ---- Changes

# A day's median residual of so many ordinary sds counts by half as a lasting shift.
SHIFT_THRESHOLD = 4.0
# A shift is over once readings are normal for so long.
SHIFT_RECOVERY_MINUTES = 180.0
# Of the shifts that have lasted a day, about 70% are there the next.
SHIFT_LIFETIME_MINUTES = 4320.0
# A change of the whole city counts from so many standard errors, and in full at twice that.
CITY_THRESHOLD = 3.0
# A run or a silence that is rarer than this share of the window has too few examples to learn from.
RAREST = 0.0005
# The sd between roads as a share of their speed, before a second sensor has shown it.
ROAD_SCATTER = 0.25

# ---- The responses' objective and its optimiser

# λ, the weight of the squared error beside the log density.
ERROR_WEIGHT = 4.3
# Later errors are larger, and without this power of the horizon would drown out the first steps.
HORIZON_POWER = 0.5
# Caps one reading's gradient, so that no outlier rules.
MOST_PULL = 20.0
# A reading of 0 counts as so many Gaussian sds below it, so that the forecast puts mass at 0 itself.
STANDSTILL_SDS = 0.5
# The share of the densities that go to the first step, which replicas repeat.
FIRST_STEP_SHARE = 0.5
# In length scales, from a typical example to the centre, at the start.
FIRST_DISTANCE = 2.0
# The first iterations are noise, and at the full rate do lasting harm.
WARM_UP = 30
# A kernel's coefficient moves few forecasts, so can take this multiple of the rate.
KERNEL_RATE = 5.0
# The optimiser finds its gradients' principal axes after so many iterations.
AXES_EVERY = 20
# As a share of the mean squared gradient. Undamped, an axis with no gradient takes full steps in its rounding errors.
DAMPING = 0.003

# ---- The responses


@dataclass(frozen=True, kw_only=True)
class ResponsePlan:
    """The size of one response. Small windows get fewer inducing points and iterations.

    Attributes:
        iterations, batch: A few passes over the examples, in batches whose arithmetic outweighs the interpreter's work.
        rate: The optimiser's largest step, for the inducing points.
        linear_rate: Its multiple for the metric and the linear terms, which move all forecasts at once.
        decay: Weight decay per unit of rate, which matters where independent examples are few.
    """

    inducing_points: int = 64
    iterations: int = 1500
    batch: int = 512
    rate: float = 0.012
    linear_rate: float = 0.3
    decay: float = 0.1


NEAR_PLAN = ResponsePlan(iterations=900, batch=1024, rate=0.015, linear_rate=0.1, decay=0.03)
FAR_PLAN = ResponsePlan(inducing_points=32, iterations=500, rate=0.006, decay=0.5)
UNSENSED_PLAN = ResponsePlan(inducing_points=24, iterations=400, decay=2.0)
# The near response learns from these and the next step, and gives way to the far one over the last two.
NEAR_HORIZONS = (5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 45.0, 60.0)
# From there to a day, when nothing is remembered.
FAR_HORIZONS = (50.0, 70.0, 100.0, 150.0, 240.0, 480.0, 1440.0)
UNSENSED_HORIZONS = (0.0, 5.0, 10.0, 20.0, 40.0, 120.0, 480.0)
# The most origins that the near response learns from, and the most readings that each other does.
NEAR_EXAMPLES = 300_000
OTHER_EXAMPLES = 100_000
# Sensed roads' errors are independent between such stretches.
STRETCH_MINUTES = 360.0
# One road has few examples, so its own response is small, and smooth over so many sds of a feature.
OWN_INDUCING_POINTS = 48
OWN_LENGTH_SCALE = 3.3
# Its hyperparameters are learned from so many sensors, and serve all.
OWN_SENSORS = 32
# It grows with the error's variance up to this, in squared tenths of the free speed.
MOST_VOLATILITY = 6.0
# With so few sensors, the unsensed response counts by half.
FEW_SENSORS = 17.0

# The most steps that any named feature looks back.
_FEATURE_MEMORY = 36


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The durations above in steps, for readings that are `interval` minutes apart."""

    interval: float

    def steps(self, minutes: float) -> int:
        """At least one."""
        return max(round(minutes / self.interval), 1)

    def rising(self, minutes: Sequence[float], least: int = 0) -> list[int]:
        """A step for each of the rising `minutes`. Where readings are far apart, each moves on to the next free one."""
        found = []
        for each in minutes:
            found.append(max(round(each / self.interval), least))
            least = found[-1] + 1
        return found

    @cached_property
    def sensed_given(self) -> ConditioningSet:
        own_lags = self.rising(OWN_LAGS)
        return ConditioningSet.of(own_lags=own_lags, neighbours=SENSED_NEIGHBOURS, neighbour_lags=[0])

    @cached_property
    def unsensed_given(self) -> ConditioningSet:
        lags = self.rising(NEIGHBOUR_LAGS)
        return ConditioningSet.of(neighbours=NEIGHBOURS, neighbour_lags=lags)

    @cached_property
    def memory(self) -> int:
        """How many of the latest steps a forecast reads, the origin's included."""
        return 1 + int(max(_FEATURE_MEMORY, *self.sensed_given.lag, *self.unsensed_given.lag))

    @cached_property
    def near_horizons(self) -> np.ndarray:
        """In steps and rising, from the next step."""
        return np.union1d([1], self.rising(NEAR_HORIZONS, least=1))

    @property
    def far_horizons(self) -> list[int]:
        return self.rising(FAR_HORIZONS, least=int(self.near_horizons[-2]) + 1)

    def far_share(self, horizons: np.ndarray) -> np.ndarray:
        """(horizons,): 0 where the near response serves alone, rising to 1 just past its last horizon."""
        return np.interp(horizons, [self.near_horizons[-2], self.near_horizons[-1] + 1], [0.0, 1.0])

    @property
    def hour(self) -> int:
        """The steps in a block of about an hour."""
        return self.steps(60)

    @property
    def hours_per_day(self) -> int:
        """How many such blocks a day's median is taken over."""
        return max(4, round(MINUTES_PER_DAY / self.interval / self.hour))

    @property
    def day(self) -> int:
        """The steps in those blocks."""
        return self.hour * self.hours_per_day

    @property
    def recovery_hours(self) -> int:
        """How many such blocks of normal readings end a shift."""
        return max(round(SHIFT_RECOVERY_MINUTES / self.interval / self.hour), 2)
