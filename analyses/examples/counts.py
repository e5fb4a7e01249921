"""Negative binomial counts on a road field and a process of straight distance, with a predictive check and a map.

--data is Taiwan's folder. The counts are of the hour from 08:00 on --day, and every fifth segment is hidden.
"""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm

import bayeslgp as lgp
from analyses.common.study import Study, start


def count_model(network: lgp.Network, seen: pd.Series) -> pm.Model:
    rows = network.segments.get_indexer(seen.index)
    inputs = lgp.Inputs.of(network)
    places = inputs.X[:, inputs.columns("midpoint")] / inputs.extent
    with pm.Model() as model:
        metres = pm.LogNormal("metres", np.log(inputs.extent / 5), 0.5)
        along = lgp.RoadGP(network, modes=40, sd=pm.HalfNormal("along_sd", 1), metres=metres).prior("along")
        kernel = pm.HalfNormal("across_sd", 1) ** 2 * pm.gp.cov.Matern32(2, ls=0.5)
        across = pm.gp.HSGP(m=[8, 8], c=1.5, cov_func=kernel).prior("across", X=places)
        flow = pm.Deterministic("flow", pm.math.exp(pm.Normal("mean", 7, 2) + along + across), dims="segment")
        pm.NegativeBinomial("count", mu=flow[rows], alpha=pm.LogNormal("alpha", 3, 1), observed=seen)
    return model


def hourly_counts(study: Study) -> pd.Series:
    readings = study.readings
    is_wanted = readings.times.floor("h") == study.morning
    counts = pd.Series(np.nansum(readings.count[:, is_wanted], axis=1), readings.segments).astype(int)
    return counts[counts > 0]


if __name__ == "__main__":
    study = start(__doc__)
    network, counts = study.network, hourly_counts(study)
    hidden = counts.sample(frac=0.2, random_state=study.options.seed)
    with count_model(network, counts.drop(hidden.index)):
        idata = pm.sample(target_accept=0.95, **study.sampling)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, random_seed=0, progressbar=False)
    study.table("summary", az.summary(idata, var_names=["metres", "along_sd", "across_sd", "mean", "alpha"]))

    draws = az.extract(idata)
    flow = draws["flow"].sel(segment=list(hidden.index)).to_numpy()
    predicted = pm.draw(pm.NegativeBinomial.dist(mu=flow, alpha=draws["alpha"].to_numpy()), random_seed=0)
    scores = {
        "rmse_of_logs": ((np.log(flow).mean(axis=1) - np.log(hidden)) ** 2).mean() ** 0.5,
        "coverage": hidden.between(*np.quantile(predicted, [0.05, 0.95], axis=1)).mean(),
        "divergences": int(idata.sample_stats["diverging"].sum()),
    }
    study.table("hidden_segments", pd.DataFrame([scores]))

    az.plot_ppc_dist(idata, kind="ecdf")
    study.figure("predictive_check", plt.gcf())
    found = lgp.summarize(network, idata.posterior["flow"], title="Vehicles an hour", lower_is_worse=False)
    means = found.table.set_index("segment")["mean"]
    study.figure("map", lgp.plots.speed_map(network, means, label="vehicles an hour"))
