"""A statistician's whole round: declare, check the prior, fit, sample with PyMC, check, compare and forecast.

The question is whether the paper's local cells, partly pooled, predict better than one process for the city.
"""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import bayeslgp as lgp
from analyses.common.study import start
from bayeslgp.presets.paper import side_terms


# 1. Declare. Each cell has its own time scale, drawn from a distribution that the city shares.
def covariance(inputs: lgp.Inputs) -> lgp.Covariance:
    with inputs.citywide():
        typical = inputs.positive("time_ls_median", 240, unit="minutes", meaning="The typical cell's time scale")
        scatter = pm.LogNormal("time_ls_scatter", np.log(0.5), 0.3)
        metres = inputs.positive("link_ls", inputs.extent / 4, unit="metres")
        side = side_terms(inputs, ["reference_speed", "speed_limit", "road"])
    minutes = inputs.positive("time_ls", typical, scatter, "minutes")
    amplitude = inputs.positive("link_sd", 0.7 * inputs.scale, 0.75, "speed")
    link = amplitude**2 * inputs.kernel(pm.gp.cov.Matern32, "link", ls=metres)
    day = inputs.kernel(pm.gp.cov.Matern32, "clock", ls=minutes)
    noise = inputs.positive("noise", 0.4 * inputs.scale, 0.75, "speed")
    return lgp.Covariance([lgp.Term("link", link, day), *side], noise)


def spread_between_roads(speed: xr.DataArray) -> float:
    return speed.mean("time").std()


def check(fit: lgp.Fit, prior: bool) -> None:
    own = {"spread between roads": spread_between_roads}
    found = lgp.checks.predictive_check(fit, statistics=own, prior=prior, draws=10 if study.quick else 100)
    summary = found[["observed", "p_value", "missed"]].assign(replicas=found["simulated"].median("draw"))
    study.table(f"{found.attrs['kind']}_check", summary.to_dataframe())
    study.figure(f"{found.attrs['kind']}_check", lgp.plots.predictive_check(found))


if __name__ == "__main__":
    study = start(__doc__)
    data = study.network, study.readings
    given = study.settings | {"until": study.morning, "times": "all", "max_points": 20 if study.quick else 300}

    # 2. Fit by MAP, and see what the priors alone would have allowed.
    by_map = lgp.fit(*data, lgp.Model(covariance), clusters=2, **given)
    check(by_map, prior=True)

    # 3. Sample with PyMC, and bring the draws back.
    length = 20 if study.quick else 500
    sampling = {"chains": 1, "nuts_sampler": "pymc", "max_treedepth": 2} if study.quick else {"chains": 4}
    idata = pm.sample(length, tune=length, model=by_map.fast_model(), random_seed=0, progressbar=False, **sampling)
    sampled = by_map.with_posterior(idata)
    study.table("diagnostics", sampled.summary())
    study.table("hyperparameters", sampled.hyperparameters().set_index(["cell", "name"]))
    study.figure("trace", az.plot_trace(sampled.idata, var_names=["time_ls_scatter", "link_ls"]).viz["figure"].item())

    # 4. Check it.
    check(sampled, prior=False)
    study.table("sensitivity", lgp.checks.prior_sensitivity(sampled).head(5))
    print(lgp.checks.compare_methods(sampled, study.readings).verdict)

    # 5. Compare it with the same covariance in one process, on sensed roads and on roads with no sensor.
    fits = {"pooled cells": sampled, "one process": lgp.fit(*data, lgp.Model(covariance, "none"), **given)}
    tables = {each: lgp.checks.compare(fits, leave_out=each, round_to=4) for each in ("point", "segment")}
    study.table("comparison", pd.concat(tables, names=["left out", "model"])[["elpd", "elpd_diff", "dse"]])

    # 6. Forecast, and score that on the readings that followed.
    scores = lgp.score(sampled.predict(), study.readings)
    study.table("forecast", scores[scores["horizon"] == "all"].set_index("group"))
