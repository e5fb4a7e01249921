"""Coverage of 90% intervals in twelve weeks spread through a long history, such as Berlin's year.

The model is fitted at the start of each week, and forecasts 6 steps from every fifth hour of it.
"""

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import summed_up, with_errors
from analyses.common.study import start

WEEK = pd.Timedelta(weeks=1)

study = start(__doc__)
times = study.readings.times
mondays = pd.date_range(times[0] + 4 * WEEK, times[-1] - WEEK, freq="W-MON", normalize=True)
starts = mondays[np.unique(np.linspace(0, len(mondays) - 1, 12).astype(int))] if len(mondays) else study.days
heard = times[~np.isnan(study.readings.speed).all(axis=0)]

forecasts = []
for monday in starts:
    fit = lgp.fit(study.network, study.readings, until=monday, **study.settings)
    origins = pd.date_range(monday, monday + WEEK, freq="5h", inclusive="left").intersection(heard)
    forecasts += [study.rolling(fit, origins).assign(week=monday.date())] if len(origins) else []
rows = with_errors(pd.concat(forecasts), study)
study.table("by_week", summed_up(rows, "week", "group")[["rmse", "coverage"]].unstack())
study.table("all_weeks", summed_up(rows, "group"))
