"""How much of the variance each term of a covariance carries."""

import numpy as np
import pandas as pd

from bayeslgp.arguments import require_count
from bayeslgp.data.tiles import TILE_SENSORS
from bayeslgp.errors import InputError
from bayeslgp.fitting.result import Fit
from bayeslgp.gp.compiling.conditional import conditional
from bayeslgp.gp.solvers.factors import square_root
from bayeslgp.inference.posterior import Trained
from bayeslgp.parallel import one_thread


def feature_relevance(fit: Fit, *, draws: int = 100, seed: int = 0) -> pd.DataFrame:
    """Each term's `share` of the variance over a cell's points, with a 90% interval, by cell and term.

    Every term is drawn from its posterior given the data, so a MAP fit has intervals too, though they leave out
    the uncertainty of hyperparameters. For `live` the cells are `level` and any `spread`, where side features enter.

    Args:
        fit: A result of `fit` or `load`.
        draws: How many draws of each term.
        seed: The seed of the random numbers.

    Examples:
        >>> of_the_level = lgp.checks.feature_relevance(fit).loc["level"]
    """
    require_count("draws", draws, 2, 10_000)
    cells = {
        label: each
        for label, each in fit.fitted.cells.items()
        if each.cell.layout == "scattered" or (each.cell.layout == "grid" and each.graphs.process.by_cell)
    }
    if not cells:
        raise InputError("A baseline has no features. Fit another model, such as live.")
    rng = np.random.default_rng(seed)
    tables = {}
    for label, trained in cells.items():
        with one_thread():
            shares = np.array([_draw_shares(trained, theta, rng) for theta in trained.thetas(draws)])
        mean = ["mean"] if trained.graphs.covariance.mean else []
        names = pd.Index([*(term.name for term in trained.graphs.terms), *mean, "noise"], name="term")
        lower, upper = np.quantile(shares, [0.05, 0.95], axis=0)
        table = pd.DataFrame({"share": shares.mean(axis=0), "lower": lower, "upper": upper}, names)
        tables[label] = table[table["upper"] > 1e-6].sort_values("share", ascending=False)
    return pd.concat(tables, names=["cell"])


def _draw_shares(trained: Trained, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Matheron's rule, term by term: f = f' + K_f K⁻¹ (y − y'), for a joint prior draw."""
    # A large cell's first block stands for it.
    cell = (
        trained.cell
        if len(trained.cell.segments) <= TILE_SENSORS and trained.cell.layout == "grid"
        else trained.cell.parts()[0]
    )
    given = conditional(trained.graphs, cell, theta)
    shape = len(cell.segments), len(cell.times)
    matrices = trained.graphs.term_matrices(cell)(theta)
    pairs = [
        (np.broadcast_to(A, (shape[0],) * 2), np.broadcast_to(B, (shape[1],) * 2))
        for A, B in zip(matrices[::2], matrices[1::2])
    ]
    prior = [(square_root(A) @ rng.standard_normal(shape) @ square_root(B).T)[cell.row, cell.column] for A, B in pairs]
    pull = np.zeros(shape)
    pull[cell.row, cell.column] = given.matheron_weights(given.centred - np.sum(prior, axis=0), rng)
    parts = [part + (A @ pull @ B)[cell.row, cell.column] for part, (A, B) in zip(prior, pairs)]
    if trained.graphs.covariance.mean:
        parts.append(cell.y - given.centred)
    variances = np.var([*parts, cell.y - np.sum(parts, axis=0)], axis=1)
    return variances / max(variances.sum(), 1e-300)
