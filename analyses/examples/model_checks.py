"""Predictive checks, calibration by horizon, hour and sensing, and the relevance of side features."""

import matplotlib.pyplot as plt
import pandas as pd

import bayeslgp as lgp
from analyses.common.study import start

study = start(__doc__)
draws, truth = 10 if study.quick else 100, study.readings.to_frame()
figure, axes = plt.subplots(1, 2, figsize=(11, 4), sharey=True)
for colour, model in enumerate(("live", "lgp+")):
    fit = lgp.fit(study.network, study.readings, model, until=study.days[0], times="all", **study.settings)
    check = lgp.checks.predictive_check(fit, draws=draws)
    summary = check[["observed", "p_value"]].assign(replicas=check["simulated"].median("draw"))
    study.table(f"{model}_predictive", summary.to_dataframe())
    study.figure(f"{model}_predictive", lgp.plots.predictive_check(check))
    held = {f"{each} left out": lgp.checks.residuals(fit, each) for each in ("point", "segment")}
    study.figure(f"{model}_calibration", lgp.plots.calibration(held))
    relevance = lgp.checks.feature_relevance(fit, draws=draws)
    study.table(f"{model}_relevance", relevance.groupby("cell").head(4))
    study.figure(f"{model}_relevance", lgp.plots.feature_relevance(relevance))

    rows = study.rolling(fit, study.origins(study.days[0])).merge(truth)
    inside = rows["speed"].between(rows["lower"], rows["upper"])
    group = rows["sensed"].map({True: "sensed", False: "unsensed"})
    coverage = {"horizon": rows["horizon"], "hour": rows["time"].dt.hour}
    coverage = {name: inside.groupby([key, group]).mean().unstack() for name, key in coverage.items()}
    study.table(f"{model}_coverage", pd.concat(coverage))
    for ax, table in zip(axes, coverage.values()):
        for (name, values), style in zip(table.items(), ("o-", "s--")):
            ax.plot(values, style, color=f"C{colour}", label=f"{model}, {name}", markersize=4)

for ax, label in zip(axes, ("steps ahead", "hour of the day")):
    ax.axhline(0.9, color="grey", linewidth=1)
    ax.set_xlabel(label)
axes[0].set_ylabel("coverage of 90% intervals")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
study.figure("coverage", figure)
