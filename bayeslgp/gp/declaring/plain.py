"""A cell as the textbook PyMC model, which users take away and the tests compare against."""

import operator
from functools import reduce

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag

from bayeslgp.gp.declaring.kernels import CorrelatedNoise, Same, WeightedNoise
from bayeslgp.gp.declaring.process import Process
from bayeslgp.gp.declaring.symbols import Kernel, Symbol
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import JITTER


def plain_model(process: Process, cell: Cell) -> pm.Model:
    """With its `pm.gp.Marginal` as `model.gp` and the inputs as `model["X"]`."""
    built = process.build(np.float64(cell.scale), cell.anchor)
    inputs = process.inputs
    model = built.model
    terms = built.covariance.terms
    noise = built.covariance.noise
    X = cell.segments[cell.row] + cell.times[cell.column]
    kernel = reduce(operator.add, (term.space if term.time is None else term.space * term.time for term in terms))
    if cell.layout in ("blocks", "correlated"):
        X[:, inputs.columns("block")[0]] = cell.block
        kernel = kernel * Same(inputs.width, inputs.columns("block"))
    with model:
        mean = built.covariance.mean or pm.gp.mean.Constant(np.float64(cell.mean))
        gp = model.gp = pm.gp.Marginal(mean_func=mean, cov_func=kernel)
        if cell.layout == "moments":
            pm.Potential("y", _log_density_of_moments(kernel, noise, X, cell))
            # The process predicts from the latest values, which the moments have already counted.
            seen = np.unique(X, axis=0, return_index=True)[1]
            seen = seen[~np.isnan(cell.y[seen])]
            gp.X = pm.Data("X", X[seen])
            gp.y = cell.y[seen]
            gp.sigma = WeightedNoise(noise, gp.X, cell.weight[seen])
            return model
        rows = pm.Data("X", X)
        if cell.matrices is None:
            gp.marginal_likelihood("y", X=rows, y=cell.y, sigma=WeightedNoise(noise, rows, cell.weight))
        else:
            gp.marginal_likelihood(
                "y", X=rows, y=cell.y, sigma=CorrelatedNoise(noise, rows, block_diag(*cell.matrices))
            )
    return model


def _log_density_of_moments(kernel: Kernel, noise: Symbol, X: np.ndarray, cell: Cell) -> Symbol:
    assert cell.matrices is not None and cell.replicates is not None
    size = cell.matrices.shape[-1]
    points = np.arange(len(X)).reshape(-1, size)
    K = (kernel(X) + pt.diag(noise**2 * cell.weight + JITTER))[points[:, :, None], points[:, None, :]]
    log_determinant = 2 * pt.log(pt.diagonal(pt.linalg.cholesky(K), axis1=1, axis2=2)).sum(axis=1)
    trace = pt.diagonal(pt.linalg.solve(K, cell.matrices, b_ndim=2), axis1=1, axis2=2).sum(axis=1)
    return -0.5 * (cell.replicates * (log_determinant + trace + size * np.log(2 * np.pi))).sum()
