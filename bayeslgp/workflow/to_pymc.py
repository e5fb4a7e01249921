"""A fit's cells as models that PyMC's own samplers and optimisers take."""

from collections.abc import Sequence

import pymc as pm

from bayeslgp.gp.compiling.cell_op import LogLikelihood
from bayeslgp.gp.declaring.plain import plain_model
from bayeslgp.gp.declaring.process import Process, building_graphs
from bayeslgp.gp.declaring.stacking import add_priors
from bayeslgp.learning.learner import Learner
from bayeslgp.workflow.idata import FINGERPRINT, fingerprints, prefix_of


def textbook_model(learner: Learner, label: str) -> pm.Model:
    trained = learner.cells[label]
    return _signed(plain_model(trained.process, trained.cell), learner, [label])


def fast_model(learner: Learner, labels: Sequence[str]) -> pm.Model:
    """With the names and dimensions of the fit's `posterior`, except that a lone cell has no dimension `cell`."""
    by_process: dict[Process, list[str]] = {}
    for label in labels:
        by_process.setdefault(learner.cells[label].process, []).append(label)
    with building_graphs(), pm.Model(model=None) as model:
        likelihoods = []
        for process, members in by_process.items():
            if stacked := len(members) > 1:
                model.add_coord("cell", members)
            cells = [learner.cells[label].cell for label in members]
            theta = add_priors(model, process, cells, prefix_of(process), stacked)
            likelihoods.append(LogLikelihood(process, cells)(theta)[0])
        pm.Potential("log_marginal_likelihood", sum(likelihoods))
    return _signed(model, learner, labels)


def _signed(model: pm.Model, learner: Learner, labels: Sequence[str]) -> pm.Model:
    """PyMC copies a model's data into its draws, which can then say where they belong."""
    signature = fingerprints({label: learner.cells[label] for label in labels})
    model.add_coord("fitted_cell", list(labels))
    pm.Data(FINGERPRINT, signature.values, dims="fitted_cell", model=model)
    return model
