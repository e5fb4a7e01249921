"""Hidden sensors at one time of day, fold by fold, as on San Jose's highways.

--data is a network and a table `segment, time, speed, fold`. Without it, the simulated city's mean speeds at 17:30.
"""

import pandas as pd

import bayeslgp as lgp
from analyses.common.study import load_study, parse

options = parse(__doc__, lambda add: add("--models", nargs="+", default=["live", "gp+"]))
study = load_study(
    options, lambda path, network, unit: lgp.read_profile(pd.read_csv(path, dtype=str), network, unit=unit)
)
if options.data:
    table = pd.read_csv(options.data[1], dtype={"segment": str})
else:
    speeds = lgp.window_profile(study.readings)[17.5 * 60].dropna().rename("speed").reset_index()
    table = speeds.assign(time="17:30", fold=speeds.index % 2)

scores = {}
for model in options.models[: 1 if study.quick else None]:
    parts = []
    for fold, hidden in table.groupby("fold"):
        fit = lgp.fit(study.network, lgp.read_profile(table[table["fold"] != fold], study.network), model)
        parts.append(fit.predict_profile(list(hidden["time"].unique())).merge(hidden))
    rows = pd.concat(parts)
    error, inside = rows["mean"] - rows["speed"], rows["speed"].between(rows["lower"], rows["upper"])
    scores[model] = {"mae": error.abs().mean(), "rmse": (error**2).mean() ** 0.5, "coverage": inside.mean()}
study.table("hidden_sensors", pd.DataFrame(scores).T)
