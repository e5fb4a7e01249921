"""A declaration as a PyMC model: one cell as a textbook `pm.gp.Marginal`, or the priors of many along `cell`."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy.linalg import block_diag

from bayeslgp.errors import InputError
from bayeslgp.gp.declaring.inputs import Kernel, Symbol
from bayeslgp.gp.declaring.kernels import CorrelatedNoise, Same, WeightedNoise
from bayeslgp.gp.declaring.process import Process, priors_behind, static_shape
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.gp.solvers.factors import JITTER


def plain_model(process: Process, cell: Cell) -> pm.Model:
    """With its `pm.gp.Marginal` as `model.gp` and the inputs as `model["X"]`."""
    built = process.build(np.float64(cell.scale), cell.anchor)
    inputs = process.inputs
    model = built.model
    noise = built.covariance.noise
    X = cell.segments[cell.row] + cell.times[cell.column]
    kernel = built.covariance.kernel
    if cell.layout == "correlated":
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
        if cell.is_split:
            for number in np.unique(cell.block):
                own = cell.block == number
                some = pt.as_tensor(X[own])
                gp.marginal_likelihood(f"y_{number}", some, cell.y[own], WeightedNoise(noise, some, cell.weight[own]))
            # The blocks are independent only for the hyperparameters. The process predicts from them all.
            gp.X = rows
            gp.y = cell.y
            gp.sigma = WeightedNoise(noise, rows, cell.weight)
        elif cell.matrices is None:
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


# From the variables of one run of the declaration to those that stand for them in the new model.
type Copies = dict[TensorVariable, TensorVariable]


def add_priors(model: pm.Model, process: Process, cells: Sequence[Cell], prefix: str, stacked: bool) -> TensorVariable:
    """Declare them in `model`, and return each cell's `theta` as a symbol, (cells, hyperparameters).

    Unless they are `stacked` there is one cell, and no variable gets a new dimension. Nor does a citywide one.
    """
    scale = pt.dscalar("scale")
    built = process.build(scale, cells[0].anchor)
    template = built.model
    scales = np.array([cell.scale for cell in cells], dtype=float)
    copies: Copies = {scale: pt.as_tensor(scales if np.ptp(scales) else scales[0])}

    def dims(variable: TensorVariable) -> tuple[str, ...] | None:
        is_shared = built.is_the_same_in_all_cells(variable)
        own = [f"{prefix}{variable.name}_dim_{axis}" for axis in range(variable.ndim)]
        return ("cell", *own) if stacked and not is_shared else None

    thetas = []
    for rv in template.free_RVs:
        transform = template.rvs_to_transforms[rv]
        copy = _in_each_cell(rv, copies, len(cells)) if dims(rv) else graph_replace(rv, copies, strict=False)
        own_axes = (len(cells), -1) if dims(rv) else (1, -1)
        copies[rv] = copy = model.register_rv(copy, prefix + rv.name, dims=dims(rv), default_transform=transform)
        theta = (copy if transform is None else transform.forward(copy, *copy.owner.inputs)).reshape(own_axes)
        thetas.append(pt.broadcast_to(theta, (len(cells), theta.shape[1])))
    for each in template.deterministics:
        if priors_behind(template, each):
            # PyMC learns the length of a prior's new dimension, but not of a deterministic's.
            named = ("cell", *[None] * each.ndim) if dims(each) else None
            pm.Deterministic(prefix + each.name, vectorize_graph(each, copies), model=model, dims=named)
    for each in template.potentials:
        pm.Potential(prefix + each.name, vectorize_graph(each, copies).sum(), model=model)
    return pt.concatenate(thetas, axis=1)


def _in_each_cell(rv: TensorVariable, copies: Copies, cells: int) -> TensorVariable:
    """An unnamed distribution like `rv`, with a first axis of so many cells."""
    behind = [each for each in ancestors(rv.owner.inputs, blockers=copies) if each in copies]
    if all(copies[each].ndim == each.ndim for each in behind):
        return change_dist_size(graph_replace(rv, copies, strict=False), cells, expand=True)
    op = rv.owner.op
    if not isinstance(op, RandomVariable) and getattr(op, "extended_signature", None) is None:
        raise InputError(
            f"The prior of {rv.name!r} differs between cells, and PyMC cannot lay its family out over them. "
            "Give it plain numbers, or name one cell."
        )
    size = static_shape(rv)[: rv.ndim - op.ndim_supp]
    # With all their axes spelled out, the parameters broadcast against the new first one.
    parameters = [
        pt.atleast_Nd(each, n=len(size) + core) for each, core in zip(op.dist_params(rv.owner), op.ndims_params)
    ]
    stacked = vectorize_graph(parameters, copies)
    if not isinstance(op, RandomVariable):
        return op.rebuild_rv(*stacked, size=(cells, *size))
    return op(*stacked, size=(cells, *size), rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]
