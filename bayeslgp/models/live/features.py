"""The features of the state of traffic that a response may look at. Speeds are shares of a road's free speed.

A saved fit lists those that it uses, and so do users' declarations, so a name never changes its meaning. The numbers
here are part of those meanings, and count readings, as the names do.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayeslgp.models.live.knots import at_times
from bayeslgp.models.live.traffic import Traffic

# (cases,), or (horizons, cases) for one that describes the forecast's own time.
type Feature = Callable[[Traffic], np.ndarray]

# The steps ahead that the features named `_soon` and `usual_change_` look at.
SOON = 3
LATER = 6
NEEDED_HORIZONS = (0, SOON, LATER)
EVERY = slice(None)
ALONG = ("downstream", "second_downstream", "upstream")
# Stretches of the corridor beyond those, by their places along the road.
FURTHER = {"further_downstream": (4, 5), "farthest_downstream": (6, 7), "further_upstream": (3, 8)}


def last_speed(traffic: Traffic) -> np.ndarray:
    """The latest reading."""
    return traffic.last / traffic.free


def change_since(traffic: Traffic, lag: int) -> np.ndarray:
    """How far the reading `lag` steps ago was above the latest."""
    return np.nan_to_num(traffic.readings[lag] - traffic.last) / traffic.free


def recent_lowest(traffic: Traffic) -> np.ndarray:
    """The lowest of the six latest readings, less the last."""
    return np.nan_to_num(np.fmin.reduce(traffic.readings) - traffic.last) / traffic.free


def recent_highest(traffic: Traffic) -> np.ndarray:
    """The highest of them, less the last."""
    return np.nan_to_num(np.fmax.reduce(traffic.readings) - traffic.last) / traffic.free


def recent_roughness(traffic: Traffic) -> np.ndarray:
    """The root of their mean absolute change."""
    changes = np.abs(np.diff(traffic.readings, axis=0))
    return np.sqrt(np.nansum(changes, axis=0) / ((~np.isnan(changes)).sum(axis=0) + 0.5) / traffic.free)


def recent_gaps(traffic: Traffic) -> np.ndarray:
    """How many of the six latest readings are missing."""
    return np.isnan(traffic.readings).sum(axis=0)


def last_precision(traffic: Traffic) -> np.ndarray:
    """The root of the latest reading's relative precision, which grows with its vehicles; 0 for a gap."""
    return ~np.isnan(traffic.readings[0]) / np.sqrt(traffic.past.take(traffic.past.weight, traffic.own_place))


def mean_residual(traffic: Traffic, steps: int) -> np.ndarray:
    """The mean departure from the usual speed over the latest `steps`."""
    return (traffic.past.mean_residual(traffic.own_place, steps) - traffic.shift) / traffic.free


def day_median(traffic: Traffic) -> np.ndarray:
    """The last day's median departure, beyond any lasting shift: the level's drift."""
    return (traffic.past.take(traffic.past.day_median, traffic.own_place) - traffic.shift) / traffic.free


def usual_change_ahead(traffic: Traffic) -> np.ndarray:
    """How the usual speed changes over the next six steps."""
    return (traffic.usual[traffic.column(LATER)] - traffic.usual[0]) / traffic.free


def usual_change_behind(traffic: Traffic) -> np.ndarray:
    """How it changed over the last six."""
    now, before = (traffic.past.take(traffic.past.usual, traffic.own_place, lag) for lag in (0, LATER))
    return np.where(before > 0, now - before, 0.0) / traffic.free


def usual_change_in_an_hour(traffic: Traffic) -> np.ndarray:
    """How the level and profile change from the origin to sixty minutes after it."""
    cases = traffic.cases
    minutes = cases.minute[0] + np.array([[0], [60]])
    now, later = cases.usual.at(cases.usual_row, minutes, cases.weekend[0], cases.weekday[0])
    return (later - now) / traffic.free


def median_excess_later(traffic: Traffic) -> np.ndarray:
    """How far the sensor's median day lies above its usual speed, 45 minutes after the origin."""
    return _median_excess(traffic, traffic.cases.minute[0] + 45, traffic.cases.weekend[0])


def log_free_speed(traffic: Traffic) -> np.ndarray:
    """The log of the free speed itself."""
    return np.log(traffic.free)


def city_deviation(traffic: Traffic) -> np.ndarray:
    """All sensors' mean departure at the origin, in spreads."""
    return traffic.past.city_at(traffic.cases.origin, traffic.cases.copy)


def neighbours_deviation(traffic: Traffic) -> np.ndarray:
    """That of the three most correlated sensors."""
    others = traffic.members[1:4]
    held = traffic.past.take(traffic.past.held, traffic.place_of(others)) / traffic.surroundings.free[others]
    return (held * (others >= 0)).mean(axis=0)


def speed_along(traffic: Traffic, place: int) -> np.ndarray:
    """The latest speed of a sensor along the road; 1 where there is none."""
    sensor = traffic.along[place]
    past = traffic.past
    speed = past.take(past.usual, traffic.place_of(sensor)) + past.take(past.held, traffic.place_of(sensor))
    return np.where(sensor >= 0, speed / traffic.surroundings.free[sensor], 1.0)


def deviation_along(traffic: Traffic, place: int) -> np.ndarray:
    """Its departure from the usual."""
    sensor = traffic.along[place]
    departure = traffic.past.take(traffic.past.held, traffic.place_of(sensor))
    return (sensor >= 0) * departure / traffic.surroundings.free[sensor]


def mean_along(traffic: Traffic, feature: Callable[..., np.ndarray], places: Sequence[int]) -> np.ndarray:
    """The mean of a feature of several sensors along the road."""
    return np.mean([feature(traffic, place) for place in places], axis=0)


def closeness_along(traffic: Traffic, place: int) -> np.ndarray:
    """1 for a sensor at no distance, a half at 2 km and 0 for none."""
    return 1 / (1 + traffic.surroundings.along.metres[traffic.cases.segment, place] / 2000)


def gaussian_mean(traffic: Traffic, when: int | slice) -> np.ndarray:
    """The Gaussian processes' forecast."""
    return traffic.mean[when] / traffic.free


def gaussian_log_sd(traffic: Traffic, when: int | slice) -> np.ndarray:
    """The log of its standard deviation."""
    return np.log(traffic.sd[when] / traffic.free)


def usual_speed(traffic: Traffic, when: int | slice) -> np.ndarray:
    """Level, profile and any lasting shift."""
    return traffic.usual[when] / traffic.free


def deviation(traffic: Traffic, when: int | slice) -> np.ndarray:
    """The forecast's departure from that."""
    return (traffic.mean[when] - traffic.usual[when]) / traffic.free


def weekday_effect(traffic: Traffic, when: int | slice) -> np.ndarray:
    """What the day of the week adds to the usual speed."""
    cases = traffic.cases
    return cases.usual.weekday_effect(cases.usual_row, cases.minute[when], cases.weekday[when]) / traffic.free


def median_excess(traffic: Traffic, when: int | slice) -> np.ndarray:
    """How far the sensor's median day lies above its usual speed."""
    return _median_excess(traffic, traffic.cases.minute[when], traffic.cases.weekend[when])


def _median_excess(traffic: Traffic, minute: np.ndarray, day_type: np.ndarray) -> np.ndarray:
    curves = traffic.surroundings.curves.median_excess
    return at_times(curves, traffic.curve_rows(traffic.sensor), minute, day_type) / traffic.free


def usual_roughness(traffic: Traffic, when: int | slice) -> np.ndarray:
    """The log of the sensor's mean absolute change at that time of day."""
    return np.log(traffic.sensor_curve(traffic.surroundings.curves.roughness, traffic.sensor, when) / traffic.free)


def variability_over_sd(traffic: Traffic, when: int | slice) -> np.ndarray:
    """The log of the sensor's mean absolute departure at that time of day, over the Gaussian sd."""
    return np.log(
        traffic.sensor_curve(traffic.surroundings.curves.variability, traffic.sensor, when) / traffic.sd[when]
    )


def activity(traffic: Traffic, when: int | slice) -> np.ndarray:
    """How much the city's sensors usually record at that time of day."""
    return traffic.city_curve(traffic.surroundings.activity, when)


def unsensed_error(traffic: Traffic, when: int | slice) -> np.ndarray:
    """The log of the typical error on an unsensed road at that time of day."""
    return np.log(traffic.city_curve(traffic.surroundings.unsensed_error, when))


def neighbours_variability(traffic: Traffic, when: int | slice) -> np.ndarray:
    """The log of the three most correlated sensors' mean variability at that time of day."""
    surroundings = traffic.surroundings
    each = [
        traffic.sensor_curve(surroundings.curves.variability, one, when) / surroundings.free[one]
        for one in traffic.members[1:4]
    ]
    return np.log(np.mean(each, axis=0))


def usual_along(traffic: Traffic, when: int | slice, place: int) -> np.ndarray:
    """How far a sensor along the road is usually above this road, as shares of their free speeds, times closeness."""
    sensor = traffic.along[place]
    theirs = traffic.sensor_curve(traffic.surroundings.curves.speed, sensor, when) / traffic.surroundings.free[sensor]
    return closeness_along(traffic, place) * (theirs - usual_speed(traffic, when))


def clock(traffic: Traffic, when: int | slice, wave: np.ufunc) -> np.ndarray:
    """The time of day on a circle."""
    return wave(2 * np.pi * traffic.cases.minute[when] / 1440)


def weekend(traffic: Traffic, when: int | slice) -> np.ndarray:
    """1 on a weekend day or holiday."""
    return traffic.cases.weekend[when]


def freshness(traffic: Traffic) -> np.ndarray:
    """1 at the origin, a half an hour ahead, and 0 in the end."""
    return 1 / (1 + traffic.minutes_since_news / 60)


def _fading(feature: Feature) -> Feature:
    """What is seen at the origin, fading with the horizon."""
    return lambda traffic: feature(traffic) * np.exp(-traffic.minutes_since_news / 120)


def _soon(feature: Callable[..., np.ndarray]) -> Feature:
    """Three steps ahead, which stands for all the near horizons."""
    return lambda traffic: feature(traffic, when=traffic.column(SOON))


def _along(name: str, feature: Callable[..., np.ndarray], places: Sequence[int] = (0, 2)) -> dict[str, Feature]:
    return {f"{ALONG[place]}_{name}": partial(feature, place=place) for place in places}


def _named(*features: Callable[..., np.ndarray]) -> dict[str, Callable[..., np.ndarray]]:
    return {feature.__name__: feature for feature in features}


_TIMED = _named(gaussian_mean, gaussian_log_sd, usual_speed, deviation, usual_roughness)
_TIMED |= _named(variability_over_sd, activity, unsensed_error, neighbours_variability, weekend)
_TIMED |= _named(weekday_effect, median_excess)
_TIMED |= {"clock_cos": partial(clock, wave=np.cos), "clock_sin": partial(clock, wave=np.sin)}
_TIMED |= _along("usual", usual_along)
_AT_ORIGIN = _named(last_speed, recent_lowest, recent_highest, recent_roughness, recent_gaps)
_AT_ORIGIN |= _named(last_precision, day_median, usual_change_ahead, usual_change_behind)
_AT_ORIGIN |= _named(log_free_speed, city_deviation, neighbours_deviation)
_AT_ORIGIN |= {f"change_since_{lag}": partial(change_since, lag=lag) for lag in (1, 2, 3)}
_AT_ORIGIN |= {f"mean_residual_{steps}": partial(mean_residual, steps=steps) for steps in (6, 12, 36)}
_AT_ORIGIN |= _along("speed", speed_along, range(3)) | _along("deviation", deviation_along, range(3))
_AT_ORIGIN |= _named(usual_change_in_an_hour, median_excess_later)
_AT_ORIGIN |= {
    f"{stretch}_{name}": partial(mean_along, feature=feature, places=places)
    for stretch, places in FURTHER.items()
    for name, feature in (("speed", speed_along), ("deviation", deviation_along))
}

FEATURES: dict[str, Feature] = _AT_ORIGIN | {"freshness": freshness}
FEATURES |= {name: partial(feature, when=EVERY) for name, feature in _TIMED.items()}
FEATURES |= {f"{name}_soon": _soon(feature) for name, feature in _TIMED.items()}
FEATURES |= {f"{name}_fading": _fading(_AT_ORIGIN[name]) for name in ("mean_residual_36", "city_deviation")}


def _names(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# What each response's declaration may choose from.
NEAR_FEATURES = _names("""
    last_speed change_since_1 change_since_2 change_since_3 recent_lowest recent_highest recent_roughness recent_gaps
    last_precision mean_residual_6 mean_residual_12 mean_residual_36 gaussian_mean_soon gaussian_log_sd_soon
    deviation_soon usual_speed_soon usual_change_ahead usual_change_behind usual_roughness_soon log_free_speed
    clock_cos_soon clock_sin_soon weekend_soon city_deviation neighbours_deviation downstream_speed downstream_deviation
    upstream_speed upstream_deviation second_downstream_speed second_downstream_deviation further_downstream_speed
    further_downstream_deviation farthest_downstream_speed farthest_downstream_deviation further_upstream_deviation
    median_excess_soon median_excess_later usual_change_in_an_hour weekday_effect_soon variability_over_sd_soon
""")
OWN_FEATURES = _names("""
    last_speed change_since_1 mean_residual_12 usual_speed_soon usual_change_ahead downstream_speed upstream_speed
    clock_cos_soon clock_sin_soon
""")
FAR_FEATURES = _names("""
    freshness gaussian_mean gaussian_log_sd usual_speed deviation variability_over_sd usual_roughness activity
    mean_residual_36_fading city_deviation_fading day_median median_excess
""")
UNSENSED_FEATURES = _names("""
    freshness gaussian_mean gaussian_log_sd deviation unsensed_error neighbours_variability downstream_usual
    upstream_usual
""")


def at_origin(traffic: Traffic, names: Sequence[str]) -> np.ndarray:
    """(features, cases), for features that do not vary with the horizon."""
    return _stacked(traffic, names, traffic.mean.shape[1:])


def by_horizon(traffic: Traffic, names: Sequence[str]) -> np.ndarray:
    """(features, horizons, cases)."""
    return _stacked(traffic, names, traffic.mean.shape)


def _stacked(traffic: Traffic, names: Sequence[str], shape: tuple[int, ...]) -> np.ndarray:
    values = np.empty((len(names), *shape), dtype=np.float32)
    for row, name in zip(values, names):
        row[...] = FEATURES[name](traffic)
    return values
