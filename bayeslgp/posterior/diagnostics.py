"""Whether a cell's estimate can be trusted, and what to do if not."""

from dataclasses import dataclass

import numpy as np

from bayeslgp.posterior.estimate import Estimate

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7
# Chains this far apart, each of which agrees with itself, are in different modes and not merely slow.
SEPARATE_R_HAT = 1.2
SETTLED_R_HAT = 1.05


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """The worst values over a cell's hyperparameters; NaN where the method has none."""

    r_hat: float = np.nan
    ess_bulk: float = np.nan
    ess_tail: float = np.nan
    divergences: float = np.nan
    pareto_k: float = np.nan


def diagnose(estimate: Estimate) -> Diagnostics:
    if estimate.draws is None:
        return Diagnostics()
    if estimate.draws.method == "laplace":
        return Diagnostics(pareto_k=estimate.draws.pareto_k)
    from arviz_stats.base import array_stats

    draws = np.moveaxis(estimate.draws.theta, -1, 0)
    return Diagnostics(
        r_hat=float(np.max(array_stats.rhat(draws))) if draws.shape[1] > 1 else np.nan,
        ess_bulk=float(np.min(array_stats.ess(draws, method="bulk"))),
        ess_tail=float(np.min(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))),
        divergences=float(estimate.draws.statistics["diverging"].sum()),
    )


def needs_more_draws(estimate: Estimate) -> bool:
    from arviz_stats.base import array_stats

    assert estimate.draws is not None
    draws = np.moveaxis(estimate.draws.theta, -1, 0)
    apart = draws.shape[1] > 1 and np.max(array_stats.rhat(draws)) > MAX_R_HAT
    return (apart or np.min(array_stats.ess(draws, method="bulk")) < MIN_ESS) and not _in_separate_modes(estimate)


def problems(estimate: Estimate) -> list[str]:
    """What is wrong with a cell, each with its remedy."""
    found = diagnose(estimate)
    apart = _in_separate_modes(estimate)
    checks = [
        (estimate.failure, f"{estimate.failure}: tighten its priors or simplify its kernel"),
        (found.divergences > 0, f"{found.divergences:.0f} divergence(s): raise target_accept to 0.95"),
        (
            apart,
            f"R-hat is {found.r_hat:.2f} because the chains found separate modes of {', '.join(apart)}, which more "
            "draws will not mend: order terms that can swap roles with inputs.positive(..., above=...), drop one, "
            "or give them priors that do not overlap",
        ),
        (found.r_hat > MAX_R_HAT and not apart, f"R-hat is {found.r_hat:.3f}: raise tune and draws"),
        (found.ess_bulk < MIN_ESS and not apart, f"bulk ESS is {found.ess_bulk:.0f}, under {MIN_ESS}: raise draws"),
        (
            found.pareto_k > MAX_PARETO_K,
            f"Pareto k is {found.pareto_k:.2f}, over {MAX_PARETO_K}, so the Laplace approximation is not to be "
            "trusted: use method='nuts'",
        ),
    ]
    return [message for failed, message in checks if failed]


def _in_separate_modes(estimate: Estimate) -> list[str]:
    if estimate.draws is None or estimate.draws.method != "nuts":
        return []
    chains, length, size = estimate.draws.theta.shape
    if chains < 2 or length < 100:
        return []
    from arviz_stats.base import array_stats

    draws = np.moveaxis(estimate.draws.theta, -1, 0)
    if not (far_apart := array_stats.rhat(draws) > SEPARATE_R_HAT).any():
        return []
    halves = draws[..., : length // 2 * 2].reshape(size, chains, 2, -1)
    settled = np.median(array_stats.rhat(halves), axis=1) < SETTLED_R_HAT
    # A vector of hyperparameters has one name for several values.
    names = estimate.names if len(estimate.names) == size else [f"hyperparameter {n + 1}" for n in range(size)]
    return [names[number] for number in np.flatnonzero(settled & far_apart)]
