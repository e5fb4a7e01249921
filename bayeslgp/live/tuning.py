"""Every tuned number of `live`, with its unit and its reason. analyses/validation/tuning.py varies each of them.

A fit saves its `Tuning` and answers by that, so a change here moves only new fits. Durations are in minutes, and
`timing.py` turns them into steps. The priors' medians and widths are in `covariances.py`.
"""

from dataclasses import dataclass, field


def tuned[Value](default: Value, unit: str, reason: str, *, tried: Value | None = None) -> Value:
    """A field. The script tries half the default, unless `tried` names another value, such as one that turns it off."""
    return field(default=default, metadata={"unit": unit, "reason": reason, "tried": tried})


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


_IDLE = _names("""
    recent_repeats downstream_change upstream_change second_upstream_speed second_upstream_deviation
    last_speed_fading mean_residual_12_fading neighbours_deviation_fading
""")


@dataclass(frozen=True, kw_only=True)
class KernelTuning:
    """What the built-in declarations hold fixed."""

    field_metres: float = tuned(2000.0, "metres", "The road field's range: about the length of a queue.")
    shortest_link_metres: float = tuned(
        600.0,
        "metres",
        "A shorter range would join hardly any segments, and could stand in for a segment's own term.",
        tried=0.0,
    )
    shortest_memory: float = tuned(
        0.7, "share of the interval", "A term that fades faster could not be told from white noise.", tried=0.0
    )
    slow_margin_minutes: float = tuned(
        25.0,
        "minutes",
        "The slow deviation outlasts twice the fast one by this, or could stand in for it and noise.",
        tried=0.0,
    )
    heading_ls: float = tuned(1.0, "chord of the unit circle", "Roads that run alike share their rush hour.")
    course_ls: float = tuned(0.7, "chord of the unit circle", "The same within a district, where it is sharper.")
    side_ls: float = tuned(1.5, "sds of the feature's log", "Sensors are too few to learn a range for each feature.")
    idle_features: tuple[str, ...] = tuned(
        _IDLE,
        "names",
        "Features that earn nothing in the built-in response. Declarations may still name them.",
        tried=(),
    )


@dataclass(frozen=True, kw_only=True)
class ResponsePlan:
    """The features and size of one response. Small windows get fewer inducing points and iterations."""

    features: tuple[str, ...]
    inducing_points: int = tuned(64, "points", "More follow finer detail, at a cost in proportion.")
    iterations: int = tuned(1500, "batches", "A few passes over the examples. More cost time, and overfit.")
    batch: int = tuned(512, "examples", "Enough that the arithmetic outweighs the interpreter's work.")
    rate: float = tuned(0.012, "per iteration", "The optimiser's largest step, for the inducing points.")
    linear_rate: float = tuned(0.3, "times the rate", "The metric and the linear terms move all forecasts at once.")
    decay: float = tuned(
        0.1, "per unit of rate", "Weight decay, which matters where independent examples are few.", tried=0.0
    )


@dataclass(frozen=True, kw_only=True)
class ObjectiveTuning:
    """What all responses share: their objective and its optimiser."""

    error_weight: float = tuned(4.3, "ratio", "λ, the weight of the squared error beside the log density.")
    horizon_power: float = tuned(
        0.5, "power", "Later errors are larger, and would else drown out the first steps.", tried=0.0
    )
    most_pull: float = tuned(
        20.0, "log density per unit", "Caps one reading's gradient, so that no outlier rules.", tried=1000000.0
    )
    standstill_sds: float = tuned(
        0.5,
        "Gaussian sds",
        "A reading of 0 counts as this far below it, so that the law puts mass at 0 itself.",
        tried=0.0,
    )
    first_step_share: float = tuned(
        0.5, "share", "Of the densities that go to the first step, which replicas repeat.", tried=0.0
    )
    first_distance: float = tuned(2.0, "length scales", "From a typical example to the centre, at the start.")
    warm_up: int = tuned(30, "iterations", "The first steps are noise, and at the full rate do lasting harm.", tried=1)
    kernel_rate: float = tuned(
        5.0, "times the rate", "A kernel's coefficient moves few forecasts, so can hurry.", tried=0.3
    )
    axes_every: int = tuned(
        20, "iterations", "The optimiser finds its gradients' principal axes this often. With 0 it is Adam.", tried=0
    )


_NEAR = _names("""
    last_speed change_since_1 change_since_2 change_since_3 recent_lowest recent_highest recent_roughness
    recent_repeats recent_gaps last_precision mean_residual_6 mean_residual_12 mean_residual_36
    gaussian_mean_soon gaussian_log_sd_soon deviation_soon usual_speed_soon usual_change_ahead usual_change_behind
    usual_roughness_soon log_free_speed clock_cos_soon clock_sin_soon weekend_soon city_deviation neighbours_deviation
    downstream_speed downstream_deviation downstream_change upstream_speed upstream_deviation upstream_change
    second_downstream_speed second_downstream_deviation second_upstream_speed second_upstream_deviation
    further_downstream_speed further_downstream_deviation farthest_downstream_speed farthest_downstream_deviation
    further_upstream_deviation median_excess_soon median_excess_later usual_change_in_an_hour weekday_effect_soon
    variability_over_sd_soon
""")
_OWN = _names("""
    last_speed change_since_1 mean_residual_12 usual_speed_soon usual_change_ahead downstream_speed upstream_speed
    clock_cos_soon clock_sin_soon
""")
_FAR = _names("""
    freshness gaussian_mean gaussian_log_sd usual_speed deviation variability_over_sd usual_roughness activity
    last_speed_fading mean_residual_12_fading mean_residual_36_fading city_deviation_fading
    neighbours_deviation_fading day_median median_excess
""")
_UNSENSED = _names("""
    freshness gaussian_mean gaussian_log_sd deviation unsensed_error neighbours_variability
    downstream_usual upstream_usual
""")


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """In the order in which the stages use them."""

    kernels: KernelTuning = field(default_factory=KernelTuning)

    # The window
    weekdays: int = tuned(15, "days", "Beyond three weeks, a longer window gains little.")
    weekend_days: int = tuned(6, "days", "The same three weeks.")
    folds: int = tuned(5, "folds", "Of whole days, for profiles that have not seen the readings that test them.")
    blocked_folds: bool = tuned(
        True,
        "switch",
        "A fold's days are consecutive. Dealt in turn, they would hide drift, and one fold would hold every Monday.",
        tried=False,
    )
    recent_minutes: float = tuned(
        180.0,
        "minutes",
        "The latest readings are left to the deviation. In the profile too, they would count twice.",
        tried=0.0,
    )
    independent_minutes: float = tuned(
        30.0,
        "minutes",
        "Successive readings are alike, so this long a run counts as one value in a standard error.",
        tried=0.0,
    )

    # The effects of covariates
    effect_share: float = tuned(0.5, "share of the mean speed", "The prior sd of a covariate's most extreme effect.")
    kinds_differ: float = tuned(0.1, "share of that", "The prior median of how far kinds of road differ.")
    effect_memory_minutes: float = tuned(
        120.0, "minutes", "For so long, the latest readings make up for an error in the effects that acted on them."
    )

    # The level, the spread and the profile
    level_sensors: int = tuned(400, "sensors", "The most that hyperparameters are learned from. The cost is cubic.")
    bin_minutes: float = tuned(30.0, "minutes", "Of the profile's grid: short beside a rush hour.")
    profile_sensors: int = tuned(100, "sensors", "The most on the grid that hyperparameters are learned from.")
    profile_bins: int = tuned(96, "bins", "The most times on that grid.")
    busiest_minute: float = tuned(
        780.0, "minutes after midnight", "The bins nearest to it are kept, having most profile.", tried=600.0
    )
    weekend_minutes: float = tuned(400.0, "minutes", "A weekend's bins count as so much further from it.", tried=0.0)
    solver_tolerance: float = tuned(
        0.005, "relative residual", "Of conjugate gradients, for the usual speed.", tried=0.02
    )
    fold_tolerance: float = tuned(
        0.02, "relative residual", "The same for profiles that only supply residuals.", tried=0.1
    )
    sensor_folds: int = tuned(6, "folds", "One sensor in so many is hidden at a time, to play a road with none.")
    hidden_readings: int = tuned(150_000, "readings", "Sensors are hidden on as many folds as give this many.")
    smoothing_minutes: float = tuned(
        37.5, "minutes", "The sd of the kernel that smooths a sensor's variability.", tried=1.0
    )

    nested_variability: bool = tuned(
        True, "switch", "Else a response reads a held-out day's errors back from a sensor's variability.", tried=False
    )

    # The days of the week
    by_weekday: bool = tuned(True, "switch", "Friday's traffic is not Monday's.", tried=False)
    weekday_pooling: float = tuned(
        0.4, "average days", "How much the other days count towards one day's shrinkage.", tried=1000.0
    )
    weekday_outlier: float = tuned(
        2.5, "sds of a half-hour's residual", "One crash must not recur every Monday.", tried=1000000.0
    )

    # The deviation
    clusters: int = tuned(3, "clusters", "K, of roads and of times of day.", tried=1)
    moment_lags: tuple[float, ...] = tuned(
        (0.0, 5.0, 10.0, 15.0, 25.0, 45.0, 85.0, 175.0),
        "minutes",
        "Dense at first and then sparse, so that a few values show both quick and slow fading.",
    )
    moment_sensors: int = tuned(240, "sensors", "The most whose moments are taken.")
    local_log_sd: float = tuned(0.5, "log ratio", "The prior sd of a local cell's values about the city's.")
    least_local_amplitude: float = tuned(
        0.25,
        "share of the residuals' sd",
        "A term that the city lacks and a cell needs would else have two modes.",
        tried=0.0,
    )

    # Kriging, and lasting shifts
    own_lags: tuple[float, ...] = tuned(
        (0.0, 5.0, 10.0, 15.0, 25.0, 40.0), "minutes", "A sensed road's own readings that its forecast is given."
    )
    sensed_neighbours: int = tuned(3, "sensors", "Those whose latest reading it is given too.")
    neighbours: int = tuned(6, "sensors", "Those that an unsensed road's forecast is given.")
    neighbour_lags: tuple[float, ...] = tuned((0.0, 10.0), "minutes", "Their readings: a level and a trend.")
    silence_minutes: float = tuned(
        47.5, "minutes", "How slowly a silent sensor's last residual fades in features.", tried=0.1
    )
    shift_threshold: float = tuned(
        4.0, "ordinary sds", "A day's median residual of this size counts by half.", tried=1000000.0
    )
    shift_recovery_minutes: float = tuned(180.0, "minutes", "A shift is over once readings are normal for so long.")
    shift_lifetime_minutes: float = tuned(
        4320.0, "minutes", "Of the shifts that have lasted a day, about 70% are there the next.", tried=1000000000.0
    )

    # What the window has never seen
    follows_changes: bool = tuned(True, "switch", "Cities and their feeds depart from any fit.", tried=False)
    city_threshold: float = tuned(
        3.0, "standard errors", "A change of the whole city counts from here, and in full at twice it.", tried=1000000.0
    )
    rarest: float = tuned(
        0.0005, "share of the window", "A run or a silence that is rarer has too few examples to learn from.", tried=0.0
    )
    road_scatter: float = tuned(
        0.25, "share of the speed", "The sd between roads, before a second sensor has shown it.", tried=0.0
    )

    # The responses
    objective: ObjectiveTuning = field(default_factory=ObjectiveTuning)
    near: ResponsePlan = field(
        default=ResponsePlan(
            features=_NEAR, inducing_points=96, iterations=1200, batch=1024, rate=0.015, linear_rate=0.1, decay=0.03
        )
    )
    far: ResponsePlan = field(
        default=ResponsePlan(features=_FAR, inducing_points=32, iterations=500, rate=0.006, decay=0.5)
    )
    unsensed: ResponsePlan = field(
        default=ResponsePlan(features=_UNSENSED, inducing_points=24, iterations=400, decay=2.0)
    )
    near_horizons: tuple[float, ...] = tuned(
        (5.0, 10.0, 15.0, 20.0, 25.0, 30.0, 45.0, 60.0),
        "minutes",
        "The near response learns from these and the next step, and gives way to the far one over the last two.",
        tried=(5.0, 10.0, 15.0, 20.0, 30.0),
    )
    far_horizons: tuple[float, ...] = tuned(
        (50.0, 70.0, 100.0, 150.0, 240.0, 480.0, 1440.0), "minutes", "From there to a day, when nothing is remembered."
    )
    unsensed_horizons: tuple[float, ...] = tuned(
        (0.0, 5.0, 10.0, 20.0, 40.0, 120.0, 480.0), "minutes", "The unsensed response serves the origin too."
    )
    near_examples: int = tuned(300_000, "origins", "The most that the near response learns from.")
    other_examples: int = tuned(100_000, "readings", "The same for each smaller response.")
    stretch_minutes: float = tuned(360.0, "minutes", "Sensed roads' errors are independent between such stretches.")
    own_features: tuple[str, ...] = _OWN
    own_inducing_points: int = tuned(48, "points", "One road has few examples.")
    own_length_scale: float = tuned(3.3, "sds of a feature", "So its response must be smooth.")
    own_sensors: int = tuned(32, "sensors", "Its hyperparameters are learned from so many, and serve all.")
    most_volatility: float = tuned(
        6.0, "squared tenths of the free speed", "It grows with the variance up to this.", tried=1000000.0
    )
    few_sensors: float = tuned(17.0, "sensors", "With so few, the unsensed response counts by half.", tried=0.0)
