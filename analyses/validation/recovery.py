"""Do live's 90% intervals for the deviation's hyperparameters hold the truth? Every city here is simulated.

Speeds are a level plus a deviation of the model's own form: a shared field and a slow own part that fade exponentially,
a fast Matérn 3/2 part, and noise. Each city draws the field's weights and ranges from their priors, and so reaches
below the public API.
"""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

import bayeslgp as lgp
from analyses.common.study import start
from bayeslgp.gp.solvers.factors import square_root

TRUTH = {
    "shared_sd": 3.0,
    "shared_ls": 40.0,
    "slow_sd": 3.0,
    "slow_ls": 60.0,
    "fast_sd": 3.0,
    "fast_ls": 7.0,
    "noise": 2.5,
}

study = start(__doc__)
network, template = lgp.simulate_city(48, days=5 if study.quick else 19)
apart = 5.0 * np.arange(template.speed.shape[1])
fast = np.sqrt(3) * apart / TRUTH["fast_ls"]
own = TRUTH["slow_sd"] ** 2 * np.exp(-apart / TRUTH["slow_ls"]) + TRUTH["fast_sd"] ** 2 * (1 + fast) * np.exp(-fast)
own_root = np.linalg.cholesky(toeplitz(own + TRUTH["noise"] ** 2 * (apart == 0)))
shared_root = TRUTH["shared_sd"] * np.linalg.cholesky(toeplitz(np.exp(-apart / TRUTH["shared_ls"])))
model = lgp.LiveModel(response=None)
fitted = lgp.fit(network, template, model, clusters=1).fitted
declared, segments = fitted.cells["deviation"], fitted.problem.design.rows
factors = declared.graphs.factors(declared.cell, segments, segments, declared.cell.times, declared.cell.times)

rows = []
for seed in range(1 if study.quick else 30):
    rng = np.random.default_rng([study.options.seed, seed])
    area_root = square_root(factors(declared.graphs.draw_prior(declared.cell, 1, rng)[0]).shared[0][0])
    shared, alone = rng.standard_normal((2, *template.speed.shape))
    speed = rng.normal(60, 5, (len(network), 1)) + area_root @ shared @ shared_root.T + alone @ own_root.T
    readings = replace(template, speed=speed.astype(np.float32), count=None)
    with warnings.catch_warnings(action="ignore", category=lgp.FitWarning):
        posterior = lgp.fit(network, readings, model, method="laplace", cells=["deviation"], clusters=1).idata[
            "posterior"
        ]
    for name, truth in TRUTH.items():
        lower, median, upper = posterior[f"deviation_{name}"].quantile([0.05, 0.5, 0.95]).to_numpy()
        rows.append(
            {"name": name, "truth": truth, "median": median, "width": upper - lower, "coverage": lower < truth < upper}
        )
study.table("recovery", pd.DataFrame(rows).groupby("name", sort=False).mean())
