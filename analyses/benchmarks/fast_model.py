"""Effective draws a second from `pm.sample`, on `fast_model()` and on `pymc_model()`, for one cell of lgp+.

Both have the same sampler, settings and one thread. Compilation is left out. Needs the dependency group `peers`.
"""

import arviz as az
import pandas as pd
import pymc as pm

import bayeslgp as lgp
from analyses.common.study import start
from bayeslgp.parallel import one_thread

study = start(__doc__, lambda add: add("--sampler", choices=["pymc", "nutpie"], default="pymc"))
fit = lgp.fit(
    study.network,
    study.readings,
    "lgp" if study.quick else "lgp+",
    until=study.morning,
    **{"max_points": 600} | study.settings,
)
points = fit.summary()["points"]
length = 5 if study.quick else 200
given = {"tune": length, "chains": 1, "nuts_sampler": study.options.sampler, "random_seed": 0, "progressbar": False}

rows = {}
for name, model in (("fast", fit.fast_model(points.idxmax())), ("plain", fit.pymc_model(points.idxmax()))):
    with one_thread():
        idata = pm.sample(length, model=model, compute_convergence_checks=False, **given)
    rows[name] = {
        "points": points.max(),
        "seconds": idata.posterior.attrs["sampling_time"],
        "gradients_a_draw": idata.sample_stats["n_steps"].mean().item(),
        "median_ess": az.ess(idata).to_dataset().to_dataarray().median().item(),
    }
table = pd.DataFrame(rows).T.eval("ess_a_second = median_ess / seconds")
study.table("fast_model", table.assign(over_plain=table["ess_a_second"] / table.loc["plain", "ess_a_second"]))
