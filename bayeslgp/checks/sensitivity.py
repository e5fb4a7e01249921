"""How much each hyperparameter's posterior owes to its priors, and how much to the data."""

import numpy as np
import pandas as pd

from bayeslgp.compute.executor import one_thread
from bayeslgp.errors import InputError
from bayeslgp.workflow.result import Fit, fitted_of


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """ArviZ's power-scaling sensitivity, `prior` and `likelihood`, with its `diagnosis`, by cell and hyperparameter.

    Each cell's own marginal likelihood is scaled. `az.psense(fit.idata, group="likelihood")` would scale the pointwise
    terms that `az.loo` needs, which do not add up to it.
    """
    import arviz as az

    tables = {}
    for label, trained in fitted_of(fit).learner.cells.items():
        if trained.draws is None or trained.draws.method != "nuts":
            continue
        graphs = trained.graphs
        cell = trained.cell
        thetas = trained.draws.theta
        with one_thread():
            prior = graphs.log_prior(cell)
            unconstrained = np.array([[prior(theta)[0] for theta in chain] for chain in thetas])
            groups = {"posterior": graphs.natural(cell, thetas), "log_prior": graphs.log_priors(cell, thetas)}
        groups["log_likelihood"] = {"marginal": trained.draws.statistics["lp"] - unconstrained}
        tables[label] = az.psense_summary(az.from_dict(groups))
    if not tables:
        raise InputError("The fit has no cell that NUTS sampled. Fit with method='nuts'.")
    return pd.concat(tables, names=["cell", "hyperparameter"])
