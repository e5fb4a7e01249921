"""The PyTensor operation that joins symbolic kernels to a fast likelihood."""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op, Variable

from bayeslgp.gp.solvers.factors import Factors, Likelihood


class MarginalLogDensity(Op):
    """Maps a likelihood object and the factors to the log density, followed by its gradient for each factor."""

    def __init__(self, form: Factors) -> None:
        self.form = form

    def make_node(self, likelihood: Variable, *matrices: Variable) -> Apply:
        gradients = [pt.tensor(dtype="float64", shape=(None,) * matrix.ndim) for matrix in matrices]
        return Apply(self, [likelihood, *matrices], [pt.dscalar(), *gradients])

    def perform(self, node: Apply, inputs: list, output_storage: list[list]) -> None:
        likelihood: Likelihood = inputs[0]
        try:
            value, gradient = likelihood.logp(self.form.refill(inputs[1:]))
            results = [value, *gradient.flatten()]
        except np.linalg.LinAlgError:
            results = [-np.inf, *(np.zeros(np.shape(matrix)) for matrix in inputs[1:])]
        for cell, result in zip(output_storage, results):
            cell[0] = np.asarray(result)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position > 0] * len(node.outputs) for position in range(len(node.inputs))]

    def pullback(self, inputs: list[Variable], outputs: list[Variable], cotangents: list[Variable]) -> list[Variable]:
        return [DisconnectedType()(), *(cotangents[0] * gradient for gradient in outputs[1:])]
