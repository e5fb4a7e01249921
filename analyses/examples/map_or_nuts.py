"""When does sampling pay? MAP against NUTS as sensors and days of history thin out.

It runs gp+ and the default model. Each trial of the default also has a made-up rain, planted in the readings, so that
its effect has a known size.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.study import Study, choose, start

SENSORS_AND_DAYS = {
    "gp+": [(5, 1), (5, 5), (15, 1), (15, 5), (60, 1), (60, 5)],
    "live": [(5, 2), (15, 2), (15, 15), (60, 15)],
}
PLANTED = -3.0


def with_rain(readings: lgp.Readings, seed: int) -> tuple[lgp.Readings, pd.DataFrame]:
    """It rains in a fifth of all two-hour spells, and then every road is slower by the same amount."""
    spell = readings.times.floor("2h")
    is_wet = pd.Series(np.random.default_rng(seed).random(spell.nunique()) < 0.2, spell.unique())
    speed = (readings.speed + np.float32(PLANTED) * is_wet[spell].to_numpy()).clip(0)
    return replace(readings, speed=speed), is_wet.astype(float).rename("rain").rename_axis("time").reset_index()


def trial(
    study: Study, model: str, sensors: int, days: int, repeat: int
) -> tuple[pd.Series, lgp.checks.MethodComparison]:
    """Each repeat has other sensors and another origin."""
    given = {
        "sensors": choose(study.network, sensors / len(study.network), study.options.seed + repeat),
        "until": study.morning + pd.Timedelta(hours=3 * repeat),
        "weekdays": days,
        "max_points": 40 if study.quick else 150,
        "seed": study.options.seed,
    }
    given |= {"chains": 2, "draws": 10, "tune": 10} if study.quick else {"chains": 2, "draws": 300, "tune": 150}
    readings = study.readings
    if model == "live":
        readings, given["covariates"] = with_rain(readings, repeat)
        given["weekend_days"] = max(2 * days // 5, 1)
    fit = lgp.fit(study.network, readings, model, method="nuts", **given)
    comparison = lgp.checks.compare_methods(fit, readings)
    print(model, sensors, days, comparison.verdict, flush=True)

    row = comparison.forecasts.loc[["crps", "coverage", "width"], ["map", "nuts"]].stack()
    changed = comparison.changes["matters"]
    of_forecasts = changed.index.get_level_values("answer").str.contains("forecasts")
    row["changed", "forecasts"] = float(changed[of_forecasts].any())
    if model == "live":
        row["changed", "effect"] = float(changed[~of_forecasts].any())
        for method, each in (("map", fit.as_map()), ("nuts", fit)):
            effect = lgp.effects(each).set_index("term").loc["rain"]
            row["effect", method] = effect["mean"]
            row["effect_sd", method] = effect["sd"]
    return row, comparison


if __name__ == "__main__":
    study = start(__doc__)
    plan = [
        (model, *pair, repeat) for model, pairs in SENSORS_AND_DAYS.items() for pair in pairs for repeat in range(4)
    ]
    results = {key: trial(study, *key) for key in (plan[::24] if study.quick else plan)}
    study.figure("fewest_sensors", lgp.plots.method_comparison(results[plan[0]][1]))
    trials = pd.concat({key: row for key, (row, _) in results.items()}, axis=1).T
    table = trials.rename_axis(["model", "sensors", "days", "repeat"]).groupby(["model", "sensors", "days"]).mean()
    study.table("map_or_nuts", table)

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8))
    labels = {"crps": study.label("held-out CRPS"), "coverage": "coverage of 90% intervals"}
    for ax, (score, label) in zip(axes, labels.items()):
        table[score].plot(ax=ax, style=["o", "s"], xlabel="(model, sensors, weekdays in the window)", ylabel=label)
        ax.set_xticks(range(len(table)), [", ".join(map(str, key)) for key in table.index], rotation=60, ha="right")
    study.figure("map_or_nuts", figure)
