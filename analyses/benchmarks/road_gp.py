"""Effective draws a second of the two worked examples, with `RoadGP` and with a dense or an ICAR field in its place.

--data is as for the example: San Jose's two files, or with --counts Taiwan's folder. The dense kernel is on the sensed
segments alone, which favours it. The figure is the least bulk ESS of the scalar priors, without compilation.
"""

import sys
from unittest.mock import patch

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bayeslgp as lgp
from analyses.common.study import start
from analyses.examples import counts, speeds


class Dense:
    def __init__(self, network, *, sd, metres, modes):
        self.inputs, self.sd, self.metres = lgp.Inputs.of(network), sd, metres
        pm.modelcontext(None).add_coord("segment", list(network.segments))

    def prior(self, name):
        gp = pm.gp.Latent(cov_func=self.sd**2 * self.inputs.road_field(self.metres))
        return pt.zeros(len(self.inputs.X))[rows].set(gp.prior(name, X=self.inputs.X[rows]))


class Icar(Dense):
    def prior(self, name):
        leads_to = self.inputs.roads.flow.metres.toarray() > 0
        joined = (leads_to | leads_to.T) & ~np.eye(len(leads_to), dtype=bool)
        return self.sd * pm.ICAR(name, W=joined.astype(int))


if "--counts" in sys.argv:
    study = start(__doc__, lambda add: add("--counts", action="store_true"))
    seen = counts.hourly_counts(study)
    build, rows, options = counts.count_model, study.network.segments.get_indexer(seen.index), {"target_accept": 0.95}
else:
    study, seen = speeds.load()
    build, rows, options = speeds.speed_model, study.network.segments.get_indexer(seen["segment"]), {}

found = {}
for name, field in {"RoadGP": lgp.RoadGP, "ICAR": Icar, "Latent": Dense}.items():
    with patch.object(lgp, "RoadGP", field), build(study.network, seen) as model:
        idata = pm.sample(**{"draws": 300, "tune": 300} | options | study.sampling)
    scalars = [each.name for each in model.free_RVs if each.ndim == 0]
    ess = az.summary(idata, var_names=scalars, round_to="none")["ess_bulk"].min()
    found[name] = {"ess": ess, "seconds": idata.posterior.attrs["sampling_time"]}
    print(name, found[name], flush=True)
study.table("effective_draws", pd.DataFrame(found).T.eval("per_second = ess / seconds"))
