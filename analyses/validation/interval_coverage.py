"""Coverage of live's 90% intervals by sensing, quarter of the day and horizon, on each city's last five test days.

One fit at 00:00 of the first, and a forecast from every hour. A city with under two weeks of readings gives two days.
"""

from dataclasses import replace

import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import each_city, hourly, with_errors

HORIZONS = [1, 6, 24, 288]

tables = {}
for city, study in each_city(__doc__):
    long_enough = study.readings.times[-1] - study.readings.times[0] > pd.Timedelta(weeks=2)
    study = replace(study, days=list(pd.date_range(end=study.days[-1], periods=5 if long_enough else 2)))
    fit = lgp.fit(study.network, study.readings, until=study.days[0], **study.settings)
    forecasts = (fit.predict(study.readings, at=origin, steps=HORIZONS[-1]) for origin in hourly(study))
    rows = with_errors(pd.concat(each[each["horizon"].isin(HORIZONS)] for each in forecasts), study)
    quarter = (rows["time"].dt.hour // 6 * 6).rename("from hour")
    tables[city] = 100 * rows.groupby(["horizon", "group", quarter])["coverage"].mean().unstack([1, 2])

table = pd.concat(tables, names=["city"])
study.table("coverage", table.round(1))
cells = table.stack(["group", "from hour"]).groupby(["city", "group"])
study.table(
    "range",
    cells.agg(["min", "max", "size", lambda each: each.between(86, 94).sum()]).set_axis(
        ["lowest", "highest", "slices", "from 86 to 94"], axis=1
    ),
)
