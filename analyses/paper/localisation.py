"""Localisation: the choice of K, NMF's convergence and run time, and the clusters of roads and times."""

import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.study import start

study = start(__doc__)
window = lgp.window_profile(study.readings, until=study.morning).reindex(study.sensors).dropna(how="all")
folds = lgp.explained_variance(window.to_numpy(), seed=study.options.seed, max_clusters=4 if study.quick else 10)


def squared_error(clusters: int, iterations: int) -> float:
    """The loss without its penalty, which is what the paper plots."""
    found = lgp.factorize(window.to_numpy(), clusters, seed=study.options.seed, tolerance=0, iterations=iterations)
    return np.nansum((window.to_numpy() - found.W @ found.H) ** 2)


runs, traces = {}, {}
for clusters in folds.index:
    began = time.perf_counter()
    loss = lgp.factorize(window.to_numpy(), clusters, seed=study.options.seed, tolerance=0).loss
    runs[clusters] = {
        "seconds_for_200": time.perf_counter() - began,
        "squared_error_at_10_over_200": squared_error(clusters, 10) / squared_error(clusters, 200),
        "loss_at_10_over_200": loss[9] / loss[-1],
    }
    traces[clusters] = loss
table = pd.DataFrame(runs).T.assign(explained_variance=folds.mean(axis=1), sd=folds.std(axis=1))
study.table("nmf", table.rename_axis("K"))

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(12, 3.6))
left.errorbar(table.index, table["explained_variance"], table["sd"], marker="o")
left.set(xlabel="K", ylabel="held-out explained variance (± sd of folds)")
for clusters in folds.index[1::2]:
    middle.plot(np.arange(200) + 1, traces[clusters] / traces[clusters][-1], label=f"K = {clusters}")
middle.set(xlabel="iteration", ylabel="loss ÷ final loss", xscale="log")
middle.legend(frameon=False)
right.plot(table.index, table["seconds_for_200"], marker="o")
right.set(xlabel="K", ylabel="seconds for 200 iterations", ylim=0)
study.figure("nmf", figure)

fit = lgp.fit(study.network, study.readings, "lgp", until=study.morning, **study.settings)
study.figure("clusters", lgp.plots.clusters(fit))

H = lgp.factorize(window.to_numpy(), max(2, *(labels.max() for labels in fit.clusters())), seed=study.options.seed).H
figure, ax = plt.subplots(figsize=(9, 2.8))
shares = H / np.where(H.any(axis=0), H.sum(axis=0), np.nan)
image = ax.imshow(shares, aspect="auto", extent=(0, 24, len(H) + 0.5, 0.5), interpolation="nearest", vmin=0, vmax=1)
ax.set(xlabel="hour of the day", ylabel="temporal cluster", yticks=range(1, len(H) + 1), xticks=range(0, 25, 3))
figure.colorbar(image, label="share of the column of H")
study.figure("temporal_factor", figure)
