"""Simulation-based calibration: when data come from the prior, the truth's rank among the draws is uniform.

It simulates values at the points of a small gp cell, so it reaches below the public API.
"""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import binom, chisquare

import bayeslgp as lgp
from analyses.common.study import start
from bayeslgp.inference.optimize import train
from bayeslgp.inference.sampling import sample_cells
from bayeslgp.inference.settings import Settings
from bayeslgp.parallel import Executor, one_thread

BINS, KEPT, THINNING = 10, 49, 8

study = start(__doc__)
fit = lgp.fit(study.network, study.readings, "gp", until=study.morning, **study.settings | {"max_points": 40})
[template] = fit.fitted.cells.values()
graphs, cell, rng = template.graphs, template.cell, np.random.default_rng(study.options.seed)

ranks = []
with one_thread():
    for truth in graphs.draw_prior(cell, 3 if study.quick else 200, rng):
        # The cell keeps its scale and mean, so the prior does not move with the simulated values.
        covariance = cell.likelihood().covariance(graphs.factors(cell)(truth))
        simulated = replace(cell, y=rng.multivariate_normal(np.full(len(cell.y), cell.mean), covariance))
        settings = Settings(seed=int(rng.integers(2**32)), draws=KEPT * THINNING // 4)
        sampled = sample_cells({"cell": train(template.process, simulated)}, settings, Executor())["cell"]
        draws = sampled.draws.theta.reshape(-1, len(truth))
        ranks.append((draws[::THINNING] < truth).sum(axis=0))

counts = np.array([np.bincount(column * BINS // (KEPT + 1), minlength=BINS) for column in np.transpose(ranks)])
study.table("uniformity", pd.DataFrame({"p_value": chisquare(counts, axis=1).pvalue}, list(graphs.shapes)))
figure, axes = plt.subplots(1, len(counts), figsize=(11, 3), sharey=True)
for ax, name, count in zip(axes, graphs.shapes, counts):
    ax.axhspan(*binom.interval(0.99, len(ranks), 1 / BINS), color="#dddddd")
    ax.bar(np.arange(BINS) + 1, count)
    ax.set(title=name, xlabel="decile of the truth's rank")
axes[0].set_ylabel("simulations (grey: 99% band)")
study.figure("ranks", figure)
