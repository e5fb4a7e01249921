"""T-GCN's protocol: every segment is sensed, one fit on the first 80% of steps, and a forecast from each later one.

Errors are pooled over steps 1 to h. Needs the dependency group `peers`.
"""

import pandas as pd

import bayeslgp as lgp
from analyses.common import boosted
from analyses.common.cities import summed_up, with_errors
from analyses.common.study import start

STEPS = 12

study = start(__doc__)
network, readings, times = study.network, study.readings, study.readings.times
trained = int(0.8 * len(times))
until, origins = times[trained - 1], times[trained + STEPS - 1 : -STEPS : 100 if study.quick else 1]

forecasts = {
    name: study.rolling(lgp.fit(network, readings, name, until=until), origins, STEPS)
    for name in ("live", "last-value")
}
forecasts["boosting"] = boosted.forecast(
    network, readings, list(network.segments), until, origins, STEPS, study.quick, ("mean",)
)
rows = with_errors(pd.concat(table.assign(model=name) for name, table in forecasts.items()), study)
table = pd.concat({steps: summed_up(rows[rows["horizon"] <= steps], "model") for steps in (3, 6, 12)}, names=["steps"])
study.table("fixed_fit", table[["mae", "rmse"]].unstack("steps"))
