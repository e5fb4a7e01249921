"""Student-t speeds on a road field, scored on hidden sensors, with a predictive check and a map.

--data is San Jose's roads.geojson and speeds.csv, which has `segment, speed, fold`.
"""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm

import bayeslgp as lgp
from analyses.common.study import Study, load_study, parse


def speed_model(network: lgp.Network, seen: pd.DataFrame) -> pm.Model:
    rows = network.segments.get_indexer(seen["segment"])
    with pm.Model() as model:
        sd = pm.HalfNormal("sd", 20)
        metres = pm.LogNormal("metres", np.log(2000), 1)
        field = lgp.RoadGP(network, modes=100, sd=sd, metres=metres).prior("field")
        speed = pm.Deterministic("speed", pm.Normal("mean", 50, 20) + field, dims="segment")
        pm.StudentT("reading", nu=4, mu=speed[rows], sigma=pm.HalfNormal("noise", 8), observed=seen["speed"])
    return model


def load() -> tuple[Study, pd.DataFrame]:
    options = parse(__doc__)
    study = load_study(options, lambda path, network, unit: lgp.read_profile(pd.read_csv(path, dtype=str), network))
    if options.data:
        return study, pd.read_csv(options.data[1], dtype={"segment": str})
    speeds = lgp.window_profile(study.readings)[17.5 * 60].dropna().rename("speed").reset_index()
    return study, speeds.assign(fold=speeds.index % 2)


if __name__ == "__main__":
    study, table = load()
    network = study.network
    rng = np.random.default_rng(study.options.seed)
    scores = {}
    for fold, hidden in table.groupby("fold"):
        seen = table[table["fold"] != fold]
        with speed_model(network, seen):
            idata = pm.sample(**study.sampling)
            pm.sample_posterior_predictive(idata, extend_inferencedata=True, random_seed=rng, progressbar=False)
        draws = az.extract(idata)
        speed = draws["speed"].sel(segment=list(hidden["segment"])).to_numpy()
        readings = speed + draws["noise"].to_numpy() * rng.standard_t(4, speed.shape)
        summary = az.summary(idata, var_names=["sd", "metres", "mean", "noise"], round_to="none")
        scores[fold] = {
            "mse": ((speed.mean(axis=1) - hidden["speed"]) ** 2).mean(),
            "coverage": hidden["speed"].between(*np.quantile(readings, [0.05, 0.95], axis=1)).mean(),
            "r_hat": summary["r_hat"].max(),
            "ess": summary["ess_bulk"].min(),
            "divergences": int(idata.sample_stats["diverging"].sum()),
        }
    scores = pd.DataFrame(scores).T
    scores.loc["mean"] = scores.mean()
    study.table("hidden_sensors", scores.assign(rmse=scores.pop("mse") ** 0.5))

    az.plot_ppc_dist(idata, kind="ecdf")
    study.figure("predictive_check", plt.gcf())
    found = lgp.summarize(network, idata.posterior["speed"], title="Speed at 17:30", sensors=seen["segment"])
    study.table("slowest", found.ranks(top=10).head(10))
    study.figure("map", lgp.plots.speed_map(network, found.table.set_index("segment")["mean"], title="Speed at 17:30"))
    lgp.write_estimate(found, study.options.out / "map.html")
