"""How much each hyperparameter's posterior owes to its priors, and how much to the data."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayeslgp.errors import InputError
from bayeslgp.fitting.hyperparameters import elements, in_words
from bayeslgp.fitting.result import Fit
from bayeslgp.gp.declaring.process import priors_behind
from bayeslgp.inference.posterior import Trained
from bayeslgp.parallel import one_thread


def prior_sensitivity(fit: Fit) -> pd.DataFrame:
    """ArviZ's power-scaling sensitivity by cell and hyperparameter, with those that owe most to the priors first.

    The columns are `prior`, `likelihood` and `diagnosis`, then `meaning` and `unit` as in `Fit.hyperparameters`.
    Each cell's own marginal likelihood is scaled, or that of all pooled cells. `az.psense(fit.idata,
    group="likelihood")` would scale the pointwise terms that `az.loo` needs, which do not add up to it.
    Kallioinen, Paananen, Bürkner and Vehtari (2024), Statistics and Computing 34.

    Args:
        fit: A fit by NUTS.

    Examples:
        >>> most_sensitive = lgp.checks.prior_sensitivity(sampled).head(3)
    """
    import arviz as az

    fitted = fit.fitted
    sampled = {label: each for label, each in fitted.cells.items() if each.draws and each.draws.method != "laplace"}
    if not sampled:
        raise InputError("The fit has no cell that NUTS sampled. Fit with method='nuts'.")
    free = [each for each in elements(fitted) if each.declared in fitted.cells[each.label].names]
    tables = []
    for labels in [list(sampled)] if fitted.is_pooled else [[label] for label in sampled]:
        cells = [sampled[label] for label in labels]
        chosen = [each for each in free if each.label in labels]
        posterior = {f"element_{number}": each.draws for number, each in enumerate(chosen)}
        with one_thread():
            groups = {
                "posterior": posterior,
                "log_prior": {"all": _log_prior(cells, fitted.is_pooled)},
                "log_likelihood": {"all": sum(map(_log_likelihood, cells))},
            }
        table = az.psense_summary(az.from_dict(groups)).loc[list(posterior)].reset_index(drop=True)
        described = [{"cell": each.cell, "hyperparameter": each.name} | in_words(fitted, each) for each in chosen]
        tables.append(table.join(pd.DataFrame(described)))
    ranked = pd.concat(tables).sort_values("prior", ascending=False, kind="stable")
    return ranked.set_index(["cell", "hyperparameter"])


def _log_prior(cells: Iterable[Trained], pooled: bool) -> np.ndarray:
    """(chains, draws). Of a hierarchy only the top is scaled, since the levels below are part of the model."""
    terms = {}
    for number, trained in enumerate(cells):
        assert trained.draws
        graphs = trained.graphs
        for name, values in graphs.log_priors(trained.cell, trained.draws.thinned).items():
            if not pooled or priors_behind(graphs.model, graphs.model[name]) == [name]:
                terms[name, None if name in graphs.citywide else number] = values.sum(axis=tuple(range(2, values.ndim)))
    return np.sum(list(terms.values()), axis=0)


def _log_likelihood(trained: Trained) -> np.ndarray:
    """(chains, draws). A cell that was sampled alone has its log posterior among the sampler's statistics."""
    draws = trained.draws
    assert draws
    if draws.joint:
        log_posterior = np.apply_along_axis(trained.log_posterior_value(), -1, draws.thinned)
    else:
        log_posterior = draws.statistics["lp"][:, draws.kept_positions]
    log_prior = trained.graphs.log_prior(trained.cell)
    return log_posterior - np.apply_along_axis(lambda theta: log_prior(theta)[0], -1, draws.thinned)
