"""A department's report on bottlenecks and reliability, by the federal measure LOTTR.

Run it on New York with `--data new_york --unit mph --groups borough`. The findings are written to report.md.
"""

import bayeslgp as lgp
from analyses.common.report import Report, interval
from analyses.common.study import start

study = start(__doc__, lambda add: add("--groups", default="road_type", help="a column of the network"))
data = study.network, study.readings
groups = study.options.groups

delay = lgp.estimate(*data, "travel-time-index", days="weekdays", hours="16:00-20:00", groups=groups)
worst = delay.ranks(10).head(10).set_index("segment")
worst = delay.table.set_index("segment").loc[worst.index, ["mean", "lower", "upper"]].join(worst["p_top"])
study.table("bottlenecks", worst)
study.figure("ranks", lgp.plots.ranks(delay))

lottr = lgp.estimate(*data, "lottr", groups=groups)
unreliable = lottr.share().query("period == 'max'").set_index("group").drop(columns=["period", "sd"])
by_period = lottr.share().query("group == 'all' and period != 'max'").set_index("period")
chance = lottr.chance().query("period == 'max'")["chance"]
study.table("unreliable", unreliable)
lgp.write_estimate(lottr, study.options.out / "map.html")

report = Report(study, "Bottlenecks and reliability")
report.section(
    "Findings",
    f"- In the weekday evening peak, 16:00 to 20:00, a trip took {interval(delay.groups.iloc[0], digits=2)} times as "
    "long as in free flow. Brackets hold 90% intervals.",
    f"- The worst bottleneck was segment {worst.index[0]}, at {interval(worst.iloc[0])} times. Of the ten worst, "
    f"{(worst['p_top'] > 0.9).sum()} belong there with a chance of over 90%.",
    f"- {interval(100 * unreliable.loc['all'], digits=0)} percent of the length was unreliable: its LOTTR was 1.5 or "
    f"more in some federal period. Most was so on {by_period['mean'].idxmax()}.",
    f"- {(chance > 0.9).sum()} segments are almost surely unreliable, and {(chance < 0.1).sum()} almost surely not. "
    f"For {chance.between(0.1, 0.9).sum()}, these days do not settle it.",
)
report.section(
    "The ten worst bottlenecks",
    "By the travel time index. `p_top` is the chance of being among the ten worst.",
    report.table(worst),
    "![Their values and ranks](ranks.png)",
)
report.section(
    "The share of length that is unreliable", report.table(unreliable), "[The map](map.html) has every road."
)
report.section("How far to trust this", *(f"- {note}" for note in dict.fromkeys(delay.notes + lottr.notes)))
report.write()
