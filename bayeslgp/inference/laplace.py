"""The Laplace approximation: normal draws from the curvature at the mode, judged by importance sampling."""

import time
import zlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayeslgp.inference.optimize import covariance_root
from bayeslgp.inference.pooling import Target
from bayeslgp.inference.posterior import Draws
from bayeslgp.inference.settings import Settings
from bayeslgp.parallel import Executor

# The least that gives Pareto k a tail to fit; each draw costs a factorisation.
WEIGHED_DRAWS = 160
DRAWS = 1000


def approximate_cells[T: Target](cells: Mapping[str, T], settings: Settings, executor: Executor) -> dict[str, T]:
    tasks = [(each, settings, [settings.seed, zlib.crc32(label.encode())]) for label, each in cells.items()]
    found = executor.map(_approximate, tasks, "cells", seconds=0.5)
    return {label: replace(each, draws=draws) for (label, each), draws in zip(cells.items(), found)}


def _approximate(target: Target, settings: Settings, seed: list[int]) -> Draws:
    began = time.perf_counter()
    rng = np.random.default_rng(seed)
    root = covariance_root(target.log_posterior(), target.mode.theta, target.prior_sd())
    log_posterior = target.log_posterior_value()
    scores = rng.standard_normal((WEIGHED_DRAWS, len(root)))
    log_weights = np.array([log_posterior(target.mode.theta + root @ z) + z @ z / 2 for z in scores])
    theta = target.mode.theta + rng.standard_normal((settings.chains, settings.draws or DRAWS, len(root))) @ root.T
    return Draws(method="laplace", theta=theta, pareto_k=pareto_k(log_weights), seconds=time.perf_counter() - began)


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of the upper tail of the importance weights, from their logs (draws,).

    Over 0.7, the posterior has mass that the draws miss. Vehtari, Simpson, Gelman, Yao and Gabry (2024), JMLR 25.
    """
    from arviz_stats.base import array_stats

    usable = log_weights[np.isfinite(log_weights)]
    if len(usable) < len(log_weights) / 2:
        return np.inf
    # ArviZ takes log likelihoods, whose negatives are the log weights.
    return float(array_stats.psislw(usable.max() - usable)[1])
