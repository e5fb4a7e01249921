"""The numbers of release 2.0. Its saved fits answer by them, and `live@2` is today's learner with them.

They are written as a file holds them, and never change. A field that is added to `Tuning` is added here too, with the
value that switches its part off. Any fit that was saved before it then takes that value, whatever its release.
"""

import math


def released_tuning(interval: float) -> dict[str, object]:
    """For readings `interval` minutes apart. That release counted many of its durations in steps."""

    def steps(*counts: int) -> list[float]:
        return [count * interval for count in counts]

    def plan(features: str, points: int, iterations: int, batch: int, rate: float, decay: float) -> dict[str, object]:
        sizes = {"inducing_points": points, "iterations": iterations, "batch": batch}
        return {"features": features.split(), **sizes, "rate": rate, "linear_rate": 0.3, "decay": decay}

    return {
        "kernels": {
            "field_metres": 2000.0,
            "shortest_link_metres": 600.0,
            "shortest_memory": 0.7,
            "slow_margin_minutes": 25.0,
            "heading_ls": 1.0,
            "course_ls": 0.7,
            "side_ls": 1.5,
            "idle_features": [],
        },
        "weekdays": 15,
        "weekend_days": 6,
        "folds": 5,
        "blocked_folds": False,
        "recent_minutes": 180.0,
        "independent_minutes": 6 * interval,
        "effect_share": 0.5,
        "kinds_differ": 0.1,
        "effect_memory_minutes": 120.0,
        "level_sensors": 400,
        "bin_minutes": 30.0,
        "profile_sensors": 100,
        "profile_bins": 96,
        "busiest_minute": 780.0,
        "weekend_minutes": 400.0,
        "solver_tolerance": 0.005,
        "fold_tolerance": 0.02,
        "sensor_folds": 6,
        "hidden_readings": 150_000,
        "smoothing_minutes": 37.5,
        "nested_variability": False,
        "by_weekday": False,
        "weekday_pooling": 0.0,
        "weekday_outlier": 0.0,
        "clusters": 3,
        "moment_lags": steps(0, 1, 2, 3, 5, 9, 17, 35),
        "moment_sensors": 240,
        "local_log_sd": 0.5,
        "least_local_amplitude": 0.25,
        "own_lags": steps(0, 1, 2, 3, 5, 8),
        "sensed_neighbours": 3,
        "neighbours": 6,
        "neighbour_lags": steps(0, 2),
        "silence_minutes": -interval / math.log(0.9),
        "shift_threshold": 4.0,
        "shift_recovery_minutes": 3 * interval * max(1, round(60 / interval)),
        "shift_lifetime_minutes": 10_080.0,
        "follows_changes": False,
        "city_threshold": 0.0,
        "rarest": 0.0,
        "road_scatter": 0.0,
        "objective": {
            "error_weight": 4.3,
            "horizon_power": 0.5,
            "most_pull": 20.0,
            "standstill_sds": 0.5,
            "first_step_share": 0.5,
            "first_distance": 2.0,
            "warm_up": 30,
            "kernel_rate": 2.0,
            "axes_every": 0,
        },
        "near": plan(NEAR_FEATURES, points=160, iterations=1200, batch=1024, rate=0.03, decay=0.03),
        "far": plan(FAR_FEATURES, points=32, iterations=500, batch=512, rate=0.012, decay=0.5),
        "unsensed": plan(UNSENSED_FEATURES, points=24, iterations=400, batch=512, rate=0.012, decay=2.0),
        "near_horizons": steps(1, 2, 3, 4, 5, 6, 9, 12),
        "far_horizons": steps(10, 14, 20, 30, 48, 96, 288),
        "unsensed_horizons": steps(0, 1, 2, 4, 8, 24, 96),
        "near_examples": 300_000,
        "other_examples": 100_000,
        "stretch_minutes": 360.0,
        "own_features": OWN_FEATURES.split(),
        "own_inducing_points": 48,
        "own_length_scale": 3.3,
        "own_sensors": 32,
        "most_volatility": 6.0,
        "few_sensors": 17.0,
    }


NEAR_FEATURES = """
    last_speed change_since_1 change_since_2 change_since_3 recent_lowest recent_highest recent_roughness
    recent_repeats recent_gaps last_precision mean_residual_6 mean_residual_12 mean_residual_36
    gaussian_mean_soon gaussian_log_sd_soon deviation_soon usual_speed_soon usual_change_ahead usual_change_behind
    usual_roughness_soon log_free_speed clock_cos_soon clock_sin_soon weekend_soon city_deviation neighbours_deviation
    downstream_speed downstream_deviation downstream_change upstream_speed upstream_deviation upstream_change
    second_downstream_speed second_downstream_deviation second_upstream_speed second_upstream_deviation
"""
OWN_FEATURES = """
    last_speed change_since_1 mean_residual_12 usual_speed_soon usual_change_ahead downstream_speed upstream_speed
    clock_cos_soon clock_sin_soon
"""
FAR_FEATURES = """
    freshness gaussian_mean gaussian_log_sd usual_speed deviation variability_over_sd usual_roughness activity
    last_speed_fading mean_residual_12_fading mean_residual_36_fading city_deviation_fading
    neighbours_deviation_fading day_median
"""
UNSENSED_FEATURES = """
    freshness gaussian_mean gaussian_log_sd deviation unsensed_error neighbours_variability
    downstream_usual upstream_usual
"""
