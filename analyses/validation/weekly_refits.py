"""Coverage of 90% intervals in twelve weeks spread through a long history, such as Berlin's year.

The model is fitted at the start of each week, and forecasts 6 steps from every fifth hour of it. No interval
should hold a broken sensor's readings, so the last table leaves out those that `health` finds faulty in hindsight.
"""

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import summed_up, with_errors
from analyses.common.study import start
from bayeslgp.data.faults.fault import without
from bayeslgp.data.faults.search import search
from bayeslgp.data.readings import between, step_at

WEEK = pd.Timedelta(weeks=1)

study = start(__doc__)
times = study.readings.times
mondays = pd.date_range(times[0] + 4 * WEEK, times[-1] - WEEK, freq="W-MON", normalize=True)
starts = mondays[np.unique(np.linspace(0, len(mondays) - 1, 12).astype(int))] if len(mondays) else study.days
heard = times[~np.isnan(study.readings.speed).all(axis=0)]

forecasts, sound = [], []
for monday in starts:
    fit = lgp.fit(study.network, study.readings, until=monday, **study.settings)
    origins = pd.date_range(monday, monday + WEEK, freq="5h", inclusive="left").intersection(heard)
    forecasts += [study.rolling(fit, origins).assign(week=monday.date())] if len(origins) else []
    month = between(study.readings, *(step_at(study.readings, monday + weeks * WEEK) for weeks in (-3, 1)))
    faults = [each for each in search(study.network, month).faults if not each.averaged]
    sound.append(without(month, faults).to_frame().query("time > @monday")[["segment", "time"]])
rows = with_errors(pd.concat(forecasts), study)
study.table("by_week", summed_up(rows, "week", "group")[["rmse", "coverage"]].unstack())
study.table("all_weeks", summed_up(rows, "group"))
study.table("sound_readings", summed_up(rows.merge(pd.concat(sound).drop_duplicates()), "group"))
