"""When does sampling pay? MAP against NUTS for gp+ as sensors and days of history thin out."""

import matplotlib.pyplot as plt
import pandas as pd

import bayeslgp as lgp
from analyses.common.study import Study, choose, start

SENSORS_AND_DAYS = [(5, 1), (5, 5), (15, 1), (15, 5), (60, 1), (60, 5)]


def trial(study: Study, sensors: int, days: int, repeat: int) -> lgp.checks.MethodComparison:
    """Each repeat has other sensors and another origin."""
    chosen = choose(study.network, sensors / len(study.network), study.options.seed + repeat)
    until = study.morning + pd.Timedelta(hours=3 * repeat)
    sampling = {"chains": 2, "draws": 30, "tune": 30} if study.quick else {"chains": 2, "draws": 300, "tune": 150}
    given = {"sensors": chosen, "weekdays": days, "max_points": 40 if study.quick else 150, "seed": study.options.seed}
    fit = lgp.fit(study.network, study.readings, "gp+", until=until, method="nuts", **given, **sampling)
    return lgp.checks.compare_methods(fit, study.readings)


if __name__ == "__main__":
    study = start(__doc__)
    plan = [(*pair, repeat) for pair in SENSORS_AND_DAYS for repeat in range(4)]
    results = {key: trial(study, *key) for key in (plan[::16] if study.quick else plan)}
    study.figure("fewest_sensors", lgp.plots.method_comparison(results[plan[0]]))
    trials = pd.concat(
        {key: result.forecasts for key, result in results.items()}, names=["sensors", "days", "repeat", "score"]
    )
    table = trials.groupby(["sensors", "days", "score"])[["map", "nuts"]].mean().unstack().swaplevel(axis=1)
    table = table[["crps", "coverage", "width", "seconds"]]
    study.table("map_or_nuts", table)

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8))
    for ax, score, label in zip(
        axes, ("crps", "coverage"), (study.label("held-out CRPS"), "coverage of 90% intervals")
    ):
        table[score].plot(ax=ax, style=["o", "s"], xlabel="(sensors, weekdays in the window)", ylabel=label)
    study.figure("map_or_nuts", figure)
