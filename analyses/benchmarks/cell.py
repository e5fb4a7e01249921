"""Milliseconds for a cell's log density and gradient on a full grid, with the paper's kernel and one thread.

`MarginalKron` can state this model only because the grid has no gaps, no side terms and equal noise. GPyTorch is timed
if it is installed, with its exact Kronecker algebra. Compilation is left out.
"""

import importlib.util
from collections.abc import Callable
from dataclasses import replace
from timeit import Timer

import numpy as np
import pandas as pd
import pymc as pm

import bayeslgp as lgp
from analyses.common.study import start
from bayeslgp.gp.declaring.models import plain_model
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.parallel import one_thread

SHAPES = {600: (25, 24), 5000: (104, 48)}


def of_pymc(model: pm.Model) -> Callable[[], object]:
    function = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars)
    point = model.initial_point()
    return lambda: function(point)


def kronecker_model(cell: Cell, links: np.ndarray, clock: np.ndarray) -> pm.Model:
    with pm.Model() as model:
        sd, metres, minutes, noise = (
            pm.LogNormal(f"p{n}", np.log(each), 1) for n, each in enumerate((10, 2e3, 240, 5))
        )
        gp = pm.gp.MarginalKron(cov_funcs=[sd**2 * pm.gp.cov.ExpQuad(4, metres), pm.gp.cov.ExpQuad(2, minutes)])
        gp.marginal_likelihood("y", Xs=[links, clock], y=cell.y - cell.mean, sigma=noise)
    return model


def of_gpytorch(cell: Cell, links: np.ndarray, clock: np.ndarray) -> Callable[[], object]:
    import gpytorch
    import torch
    from linear_operator.operators import KroneckerProductLinearOperator

    torch.set_num_threads(1)
    space = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RBFKernel()).double()
    time = gpytorch.kernels.RBFKernel().double()
    likelihood = gpytorch.likelihoods.GaussianLikelihood().double()
    X, T, y = map(torch.as_tensor, (links / 2e3, clock / 240, (cell.y - cell.mean) / cell.scale))

    def run() -> None:
        K = KroneckerProductLinearOperator(space(X).evaluate_kernel(), time(T).evaluate_kernel())
        likelihood(gpytorch.distributions.MultivariateNormal(0 * y, K)).log_prob(y).backward()

    return run


study = start(__doc__)
trained = lgp.fit(study.network, study.readings, "gp", until=study.morning).fitted.cells["weekday"]
rows = {}
for points, shape in {60: (10, 6)}.items() if study.quick else SHAPES.items():
    row, column = np.indices(shape).reshape(2, -1)
    grid = {"segments": trained.cell.segments[: shape[0]], "times": trained.cell.times[: shape[1]]}
    y = np.random.default_rng(0).normal(trained.cell.mean, trained.cell.scale, len(row))
    cell = replace(trained.cell, **grid, row=row, column=column, y=y, weight=np.ones(len(y)), block=0 * row)
    inputs = trained.process.inputs
    plain = cell.segments[:, inputs.columns("link")], cell.times[:, inputs.columns("clock")]
    density = trained.graphs.log_posterior(cell)
    runs = {"ours": lambda density=density: density(trained.mode.theta)}
    runs["MarginalKron"] = of_pymc(kronecker_model(cell, *plain))
    runs["Marginal"] = of_pymc(plain_model(trained.process, cell))
    if importlib.util.find_spec("gpytorch"):
        runs["GPyTorch"] = of_gpytorch(cell, *plain)
    with one_thread():
        repeats = {name: 1 if name == "Marginal" and points > 1000 else 20 for name in runs}
        rows[points] = {name: 1000 * min(Timer(run).repeat(repeats[name], 1)) for name, run in runs.items()}
study.table("milliseconds", pd.DataFrame(rows))
