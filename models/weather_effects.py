"""The default model with effects of its own: a step for wet hours, and a smooth curve for the temperature.

Fit it with covariates that have both columns. Any other column gets a linear effect, and each prior can be replaced by
name, as in `priors={"effect_wet": "Normal(-3, 2)"}`.
"""

import bayeslgp as lgp

model = lgp.LiveModel(
    effects=[
        lgp.Effect("precipitation_mm", name="wet", at_least=0.5),
        lgp.Effect("temperature_c", knots=5),
    ]
)
