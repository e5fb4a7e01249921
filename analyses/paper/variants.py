"""The paper's six variants, live and the baselines under its protocol: errors, run times and Wilcoxon tests.

Each is run on all of a cell's points, and by the published recipe: 600 random points and randomly drawn labels.
"""

import pandas as pd

import bayeslgp as lgp
from analyses.common.study import Study, pooled, start

MODELS = ["live", "local", "gp", "gp+", "lgp", "lgp+", "lgr", "lgr+", "window-mean", "last-value"]
CLAIMS = [
    ("gp", "lgp"),
    ("gp+", "lgp+"),
    ("lgp", "lgr"),
    ("lgp+", "lgr+"),
    ("gp", "gp+"),
    ("lgp", "lgp+"),
    ("live", "lgp+"),
]


RECIPES = {"all_points": {}, "published": {"max_points": 600, "assignment": "draw"}}


def report(study: Study, day: pd.Timestamp, recipe: str) -> None:
    name = f"{day:%Y-%m-%d}_{recipe}"
    given = {"every": "12h" if study.quick else "60min", "out": study.options.out / name, "progress": True}
    result = lgp.evaluate(study.network, study.readings, day, MODELS, **given, **RECIPES[recipe] | study.settings)
    study.table(f"{name}_errors", pooled(result.scores, "mae", "rmse"))
    study.table(
        f"{name}_other", pooled(result.scores, "mape", "crps", "coverage", "seconds").xs("all", axis=1, level=1)
    )
    tests = result.tests.set_index(["metric", "first", "second"]).loc["mae"]
    study.table(f"{name}_mae_tests", tests.loc[CLAIMS])
    study.figure(name, lgp.plots.scores(result.scores, ["mae", "mape", "rmse", "seconds"], study.readings.unit))

    live = result.predictions.query("model == 'live'").dropna(subset="observed")
    inside, hour = live["observed"].between(live["lower"], live["upper"]), live["time"].dt.hour
    period = pd.cut(hour, [-1, 4, 6, 8, 14, 17, 23], labels=["night", "early", "7-9", "day", "15-18", "evening"])
    parts = [inside.groupby([key, live["sensed"]]).mean().unstack() for key in (live["horizon"], period)]
    totals = [inside.groupby(key).mean() for key in (live["horizon"], period)]
    table = pd.concat(parts).rename(columns={True: "sensed", False: "unsensed"}).assign(all=pd.concat(totals))
    study.table(f"{name}_live_coverage", table)


if __name__ == "__main__":
    study = start(__doc__)
    for day in study.days:
        for recipe in RECIPES:
            report(study, day, recipe)
