"""A fit's cells as models that PyMC's own samplers and optimisers take."""

import threading
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

from bayeslgp.fitting.idata import FINGERPRINT, fingerprints
from bayeslgp.gp.compiling.compiled import compiled
from bayeslgp.gp.compiling.hyperparameters import LogDensity
from bayeslgp.gp.declaring.models import add_priors, plain_model
from bayeslgp.gp.declaring.process import Process, building_graphs
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.models.base import FittedModel
from bayeslgp.parallel import one_thread


def textbook_model(fitted: FittedModel, label: str) -> pm.Model:
    trained = fitted.cells[label]
    return _signed(plain_model(trained.graphs.process, trained.cell), fitted, [label])


def fast_model(fitted: FittedModel, labels: Sequence[str]) -> pm.Model:
    """With the names and dimensions of the fit's `posterior`, except that a lone cell has no dimension `cell`."""
    by_process: dict[Process, list[str]] = {}
    for label in labels:
        by_process.setdefault(fitted.cells[label].graphs.process, []).append(label)
    with building_graphs(), pm.Model(model=None) as model:
        likelihoods = []
        for process, members in by_process.items():
            if stacked := len(members) > 1:
                model.add_coord("cell", members)
            cells = [fitted.cells[label].cell for label in members]
            theta = add_priors(model, process, cells, process.shown_prefix, stacked)
            likelihoods.append(LogLikelihood(process, cells)(theta)[0])
        pm.Potential("log_marginal_likelihood", sum(likelihoods))
    return _signed(model, fitted, labels)


def _signed(model: pm.Model, fitted: FittedModel, labels: Sequence[str]) -> pm.Model:
    """PyMC copies a model's data into its draws, which can then say where they belong."""
    signature = fingerprints({label: fitted.cells[label] for label in labels})
    model.add_coord("fitted_cell", list(labels))
    pm.Data(FINGERPRINT, signature.values, dims="fitted_cell", model=model)
    return model


class LogLikelihood(Op):
    """Maps each cell's `theta`, (cells, hyperparameters), to the cells' log marginal likelihood and its gradient."""

    def __init__(self, process: Process, cells: Sequence[Cell]) -> None:
        self.process = process
        self.cells = cells
        # A likelihood reuses its arrays, and nutpie's chains are threads.
        self._of_thread = threading.local()

    def __reduce__(self) -> tuple:
        return LogLikelihood, (self.process, self.cells)

    def make_node(self, theta: Variable) -> Apply:
        theta = pt.as_tensor_variable(theta)
        return Apply(self, [theta], [pt.dscalar(), theta.type()])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        [thetas] = inputs
        # BLAS's own threads make matrices of this size several times slower.
        with np.errstate(all="ignore"), one_thread():
            values, gradients = zip(*(density(theta) for density, theta in zip(self._densities(), thetas)))
        is_finite = np.isfinite(values).all() and np.isfinite(gradients).all()
        output_storage[0][0] = np.array(sum(values) if is_finite else -np.inf)
        output_storage[1][0] = np.array(gradients) if is_finite else np.zeros(thetas.shape)

    def pullback(self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]) -> list[Variable]:
        if not isinstance(cotangents[1].type, DisconnectedType):
            raise NotImplementedError("The fast likelihood has no second derivatives. Use fit.pymc_model().")
        return [cotangents[0] * outputs[1]]

    def _densities(self) -> list[LogDensity]:
        if not hasattr(self._of_thread, "densities"):
            with building_graphs():
                graphs = compiled(self.process)
                self._of_thread.densities = [graphs.log_likelihood(cell) for cell in self.cells]
        return self._of_thread.densities


@numba_funcify.register(LogLikelihood)
def _call_back_into_python(op: LogLikelihood, node: Apply, **_: object) -> Callable:
    """As PyTensor would do anyway, but without its warning of slowness: the time is spent in LAPACK."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return generate_fallback_impl(op, node)
