"""Replicas of a fit's data as labelled arrays."""

import numpy as np
import xarray as xr

from bayeslgp.arguments import require_count
from bayeslgp.compute.executor import one_thread
from bayeslgp.workflow.fitted import Fitted


def replicate(fitted: Fitted, draws: int, prior: bool, seed: int) -> xr.Dataset:
    require_count("draws", draws, 1, 10_000)
    with one_thread():
        replicas = fitted.learner.replicate(draws, prior, np.random.default_rng(seed))
    units = {"units": fitted.problem.history.unit or "speed"}
    variables = {
        "replica": (("draw", "segment", "time"), replicas.simulated, units),
        "observed": (("segment", "time"), replicas.observed, units),
    }
    segments = fitted.problem.network.segments[replicas.rows].to_numpy(dtype=object)
    coords = {"draw": np.arange(draws), "segment": segments, "time": replicas.times.to_numpy()}
    return xr.Dataset(variables, coords, {"kind": "prior" if prior else "posterior", "of": replicas.of})
