"""A department's report on a year: the morning peak's speed by month and district, and whether it is changing.

Run it on Berlin with `--data berlin --unit km/h`. That file names no districts, so they are drawn here: the centre, and
four sectors about it. The findings are written to report.md.
"""

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.report import Report, interval
from analyses.common.study import start

study = start(__doc__)
network = study.network
readings = study.readings if study.options.data else lgp.simulate_traffic(network, 35 if study.quick else 120)
by = "month" if study.options.data else "week"

east, north = (network.table[axis] - network.table[axis].median() for axis in ("from_x", "from_y"))
sector = pd.Series(
    np.array(["North", "East", "South", "West"])[np.round(np.arctan2(east, north) / (np.pi / 2)).astype(int)],
    east.index,
)
distance = np.hypot(east, north)
districts = sector.where(distance > distance.quantile(0.3), "Centre")

peak = {"days": "weekdays", "hours": "06:00-10:00", "groups": districts}
whole = lgp.estimate(network, readings, **peak)
through_time = lgp.estimate(network, readings, by=by, **peak)
groups = whole.groups.set_index("group")
periods = through_time.groups.query("group == 'all'").set_index("period")
trend = through_time.trend().set_index("group")
study.table("districts", groups.join(trend.add_prefix("trend_")))
study.table("periods", periods.drop(columns="group"))
study.figure("trend", lgp.plots.trend(through_time))
study.figure("ranks", lgp.plots.ranks(whole))
lgp.write_estimate(through_time, study.options.out / "map.html")

unit = readings.unit
slowest, fastest = (groups.drop("all")["mean"].agg(each) for each in ("idxmin", "idxmax"))
worst, best = (periods["mean"].agg(each) for each in ("idxmin", "idxmax"))
changing = trend.index[(trend["lower"] > 0) | (trend["upper"] < 0)]
sensed = through_time.table.groupby("period")["sensed"].sum()

report = Report(study, "Speeds in the weekday morning peak, 06:00 to 10:00")
report.section(
    "Findings",
    f"- The mean speed was {interval(groups.loc['all'])} {unit}. Brackets hold 90% intervals.",
    f"- {slowest} was the slowest district, at {interval(groups.loc[slowest])}, and {fastest} the fastest, at "
    f"{interval(groups.loc[fastest])}.",
    f"- The slowest {by} began on {worst:%d %B}, at {interval(periods.loc[worst])}, and the fastest on {best:%d %B}, "
    f"at {interval(periods.loc[best])}.",
    f"- Over the period, speeds changed by {interval(trend.loc['all'], 'slope')} {unit} a year. "
    + (f"A change is clear in: {', '.join(changing)}." if len(changing) else "No district shows a clear change."),
)
report.section("By district", report.table(groups), "![Each district through the period](trend.png)")
report.section(
    "The slowest roads", "![The slowest roads and their ranks](ranks.png)", "[The map](map.html) has every road."
)
report.section(
    "How far to trust this",
    f"- From {sensed.min()} to {sensed.max()} of the {len(network)} roads had sound readings in any one {by}. Each is "
    "compared with itself, so a sensor that came or went makes no trend.",
    "- The figures are of these roads. Roads that the file lacks may differ.",
    *(f"- {note}" for note in (*trend.attrs.get("notes", ()), *through_time.notes)),
)
report.write()
