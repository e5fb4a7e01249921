"""The responses of the default model: which features each may look at, and how large it is."""

from bayeslgp.learners.live.basis import Plan

# Their cells' labels.
NEAR, OWN, FAR, UNSENSED = "response", "own response", "far response", "unsensed response"

# A sensor's usual variability is left out on purpose. Cross-validation takes a day's own errors out of it, and a
# response that knows the road and the time reads them back from there: it then looks better than it forecasts.
_NEAR = """
    last_speed change_since_1 change_since_2 change_since_3 recent_lowest recent_highest recent_roughness
    recent_repeats recent_gaps last_precision mean_residual_6 mean_residual_12 mean_residual_36
    gaussian_mean_soon gaussian_log_sd_soon deviation_soon usual_speed_soon usual_change_ahead usual_change_behind
    usual_roughness_soon log_free_speed clock_cos_soon clock_sin_soon weekend_soon city_deviation neighbours_deviation
    downstream_speed downstream_deviation downstream_change upstream_speed upstream_deviation upstream_change
    second_downstream_speed second_downstream_deviation second_upstream_speed second_upstream_deviation
"""
_OWN = """
    last_speed change_since_1 mean_residual_12 usual_speed_soon usual_change_ahead downstream_speed upstream_speed
    clock_cos_soon clock_sin_soon
"""
_FAR = """
    freshness gaussian_mean gaussian_log_sd usual_speed deviation variability_over_sd usual_roughness activity
    last_speed_fading mean_residual_12_fading mean_residual_36_fading city_deviation_fading
    neighbours_deviation_fading day_median
"""
_UNSENSED = """
    freshness gaussian_mean gaussian_log_sd deviation unsensed_error neighbours_variability
    downstream_usual upstream_usual
"""

FEATURES = {
    label: tuple(text.split()) for label, text in {NEAR: _NEAR, OWN: _OWN, FAR: _FAR, UNSENSED: _UNSENSED}.items()
}
PLANS = {
    NEAR: Plan(inducing=160, steps=1200, terms=3, decay=0.03, batch=1024, rate=0.03),
    FAR: Plan(inducing=32, steps=500, decay=0.5),
    # The sensors are too few to learn a shift that holds on other roads.
    UNSENSED: Plan(inducing=24, steps=400, shift=False, decay=2.0),
}
