"""Whether a cell's posterior can be trusted, and what to do if not.

The standard is that of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayeslgp.errors import FitWarning
from bayeslgp.inference.posterior import Posterior

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3
MAX_PARETO_K = 0.7
# Chains this far apart, each of which agrees with itself, are in different modes and not merely slow.
SEPARATE_R_HAT = 1.2
SETTLED_R_HAT = 1.05


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """The worst values over a cell's hyperparameters; NaN where the method has none.

    R-hat and the ESS are of the draws that `posterior` holds. Divergences and the BFMI are of every transition.
    """

    r_hat: float = np.nan
    ess_bulk: float = np.nan
    ess_tail: float = np.nan
    divergences: float = np.nan
    bfmi: float = np.nan
    pareto_k: float = np.nan


def diagnose(posterior: Posterior) -> Diagnostics:
    if posterior.draws is None:
        return Diagnostics()
    if posterior.draws.method == "laplace":
        return Diagnostics(pareto_k=posterior.draws.pareto_k)
    from arviz_stats.base import array_stats

    draws = np.moveaxis(posterior.draws.thinned, -1, 0)
    statistics = posterior.draws.statistics
    return Diagnostics(
        # A lone chain is set against itself.
        r_hat=float(np.max(array_stats.rhat(draws if draws.shape[1] > 1 else _halves(draws)[:, 0]))),
        ess_bulk=float(np.min(array_stats.ess(draws, method="bulk"))),
        ess_tail=float(np.min(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))),
        divergences=float(statistics["diverging"].sum()) if "diverging" in statistics else np.nan,
        bfmi=lowest_bfmi(statistics["energy"]) if "energy" in statistics else np.nan,
    )


def lowest_bfmi(energy: np.ndarray) -> float:
    """Over the chains, from the (chains, draws) energies of consecutive transitions."""
    from arviz_stats.base import array_stats

    return float(np.min(array_stats.bfmi(energy)))


def needs_more_draws(posterior: Posterior) -> bool:
    found = diagnose(posterior)
    falls_short = found.r_hat > MAX_R_HAT or min(found.ess_bulk, found.ess_tail) < MIN_ESS
    return falls_short and not _in_separate_modes(posterior)


def problems(posterior: Posterior) -> list[str]:
    """What is wrong with a cell, each with its remedy."""
    found = diagnose(posterior)
    apart = _in_separate_modes(posterior)
    length = 0 if posterior.draws is None else posterior.draws.theta.shape[1]
    longer = f"draws from {length} to {max(4 * length, 1000)}"
    checks = [
        (posterior.failure, f"{posterior.failure}: tighten its priors or simplify its kernel"),
        (found.divergences > 0, f"{found.divergences:.0f} divergence(s): raise target_accept to 0.95, or to 0.99"),
        (
            apart,
            f"R-hat is {found.r_hat:.2f} because the chains found separate modes of {', '.join(apart)}, which more "
            "draws will not mend: order terms that can swap roles with inputs.positive(..., above=...), drop one, "
            "or give them priors that do not overlap",
        ),
        (found.r_hat > MAX_R_HAT and not apart, f"R-hat is {found.r_hat:.3f}: raise tune, and {longer}"),
        (found.ess_bulk < MIN_ESS and not apart, f"bulk ESS is {found.ess_bulk:.0f}, under {MIN_ESS}: raise {longer}"),
        (
            found.ess_tail < MIN_ESS and not apart,
            f"tail ESS is {found.ess_tail:.0f}, under {MIN_ESS}, so the ends of intervals are rough: raise {longer}",
        ),
        (
            found.bfmi < MIN_BFMI,
            f"BFMI is {found.bfmi:.2f}, under {MIN_BFMI}, so the chains may miss a tail: write any hierarchical "
            "prior in its other form, centred or not, or give it lighter tails",
        ),
        (
            found.pareto_k > MAX_PARETO_K,
            f"Pareto k is {found.pareto_k:.2f}, over {MAX_PARETO_K}, so the Laplace approximation is not to be "
            "trusted: use method='nuts'",
        ),
    ]
    return [message for failed, message in checks if failed]


def _in_separate_modes(posterior: Posterior) -> list[str]:
    if posterior.draws is None or posterior.draws.method != "nuts":
        return []
    chains, length, size = posterior.draws.theta.shape
    if chains < 2 or length < 100:
        return []
    from arviz_stats.base import array_stats

    draws = np.moveaxis(posterior.draws.theta, -1, 0)
    if not (far_apart := array_stats.rhat(draws) > SEPARATE_R_HAT).any():
        return []
    settled = np.median(array_stats.rhat(_halves(draws)), axis=1) < SETTLED_R_HAT
    # A vector of hyperparameters has one name for several values.
    names = posterior.names if len(posterior.names) == size else [f"hyperparameter {n + 1}" for n in range(size)]
    return [names[number] for number in np.flatnonzero(settled & far_apart)]


def _halves(draws: np.ndarray) -> np.ndarray:
    """(..., 2, draws / 2) from (..., draws)."""
    return draws[..., : draws.shape[-1] // 2 * 2].reshape(*draws.shape[:-1], 2, -1)


def warn_of_problems(cells: Mapping[str, Posterior]) -> None:
    for label, each in cells.items():
        if found := problems(each):
            warnings.warn(f"Cell '{label}': {'; '.join(found)}.", FitWarning, stacklevel=4)
