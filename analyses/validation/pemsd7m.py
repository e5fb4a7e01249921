"""The benchmark PeMSD7(M): every sensor seen, one fit on its first 7,612 steps, and an hour ahead from later origins.

The data have weekdays alone. The published MAE is of models that were trained on absolute errors, so ours is the
median's. The origins are every seventh of those in the benchmark's validation days; its test days are not used.
"""

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import summed_up, with_errors
from analyses.common.study import start

TRAINED = 7612
STEPS = 12
MEMORIAL_DAY = "2012-05-28"

study = start(__doc__)
readings = study.readings
times = readings.times[~np.isnan(readings.speed).all(axis=0)]
later = times[min(TRAINED, int(0.8 * len(times))) - 1 :]
# An hour that runs from a Friday into a Monday is no hour.
origins = later[:-STEPS][later[STEPS:] - later[:-STEPS] == STEPS * readings.interval][:: 200 if study.quick else 7]

fit = lgp.fit(study.network, readings, until=later[0], holidays=[MEMORIAL_DAY])
forecasts = pd.concat(fit.predict(readings, at=origin, steps=STEPS, quantiles=[0.5]) for origin in origins)
rows = with_errors(forecasts, study).assign(mae=lambda each: (each["q0.5"] - each["speed"]).abs())
study.table("pemsd7m", pd.concat([summed_up(rows, "horizon"), summed_up(rows.assign(horizon="all"), "horizon")]))
