"""Speed against plain PyMC, LAPACK and scikit-learn, as ratios in one run on one thread.

It times the likelihoods themselves, so it reaches below the public API. Needs the dependency group `peers`.
"""

import os
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from arviz_stats.base import array_stats
from scipy.linalg import lapack
from sklearn.decomposition import NMF

import bayeslgp as lgp
from analyses.common.measure import run_measured
from analyses.common.study import start, write_city
from bayeslgp.gp.compiling.conditional import conditional
from bayeslgp.gp.declaring.inputs import time_rows
from bayeslgp.gp.solvers.cell import Cell
from bayeslgp.inference.optimize import train
from bayeslgp.inference.sampling import sample_cells
from bayeslgp.inference.settings import Settings
from bayeslgp.parallel import Executor, one_thread


def best_of(work: Callable[[], Any], repeats: int = 15) -> float:
    return min(timeit.repeat(work, number=1, repeat=1 if study.quick else repeats))


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def record(name: str, first: float, second: float, target: str) -> None:
    rows[name] = {"first": first, "second": second, "ratio": first / second, "target": target}
    print(name, rows[name], file=sys.stderr, flush=True)


def plain_map_and_prediction() -> dict[str, Any]:
    with fit.pymc_model(label) as model:
        # find_MAP leaves out the Jacobian. With it put back, both optimisers climb the same hill.
        pm.Potential("jacobian", sum(pm.math.log(rv) for rv in model.free_RVs))
        point = pm.find_MAP(progressbar=False, jitter=False, return_inferencedata=False)
        model.gp.predict(X, point, diag=True, pred_noise=True)
    return point


def command(model: str, **environment: str) -> tuple[float, float]:
    arguments = ["forecast", *files, "--sensors", str(folder / "sensors.txt"), "--at", str(study.morning)]
    arguments += ["--model", model, "--out", str(folder / "forecast.csv"), "--quiet"]
    return run_measured([sys.executable, "-m", "bayeslgp", *arguments], os.environ | environment)


study = start(__doc__, lambda add: add("--no-sampling", action="store_true", help="skip the slow part, plain NUTS"))
rows: dict[str, dict[str, Any]] = {}
published = {"max_points": 600, "until": study.morning} | study.settings
fit = lgp.fit(study.network, study.readings, "lgp" if study.quick else "lgp+", **published)
label = max(fit.cells, key=lambda name: len(fit.fitted.cells[name].cell.segments))
trained = fit.fitted.cells[label]
graphs, cell, theta = trained.graphs, trained.cell, trained.mode.theta
targets = pd.date_range(study.morning, periods=7, freq=study.readings.interval)[1:]
X = fit.inputs(targets).to_numpy()[: 6 * 150]
print(f"A cell of {len(cell.y)} points on {len(cell.segments)} segments, with {len(theta)} hyperparameters.")

# The second run is the one that counts, so that plain PyMC has its caches filled.
for _ in range(1 if study.quick else 2):
    with one_thread():
        plain_cell, point = timed(plain_map_and_prediction)

with one_thread(), fit.pymc_model(label) as model:
    segments, times = fit.problem.design.rows[: len(X) // 6], time_rows(X.shape[1], X[:6, -5])
    our_cell = best_of(
        lambda: conditional(graphs, cell, train(trained.process, cell).mode.theta).moments(segments, times), 3
    )
    record("MAP and prediction: plain ÷ ours", plain_cell, our_cell, "≥ 40")
    density = graphs.log_posterior(cell)
    theirs = np.concatenate([point[value.name] for value in model.value_vars], axis=None)
    print(f"Log posterior at our mode less that at find_MAP's: {density(theta)[0] - density(theirs)[0]:.3f}")

    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    plain, ours = best_of(lambda: function(theta)), best_of(lambda: density(theta), 50)
    K = np.asfortranarray(cell.likelihood().covariance(graphs.factors(cell)(theta)))
    floor = best_of(lambda: lapack.dpotri(lapack.dpotrf(K, lower=True)[0], lower=True, overwrite_c=True), 50)
    record("log density and gradient: plain ÷ ours", plain, ours, "≥ 5")
    record("log density and gradient: ours ÷ potrf + potri", ours, floor, "≤ 1.3")

    # The same declaration on a full grid. Its cost does not depend on the values.
    rng, design = np.random.default_rng(0), fit.problem.design.rows[:95]
    row, column = np.indices((len(design), 58)).reshape(2, -1)
    points = {"row": row, "column": column, "y": rng.normal(cell.mean, cell.scale, len(row)), "block": 0 * row}
    times = time_rows(X.shape[1], 5.0 * np.arange(58))
    grid = Cell(layout="grid", segments=design, times=times, weight=np.ones(len(row)), mean=cell.mean, **points)
    on_grid = graphs.log_posterior(grid)
    record("plain on scattered points ÷ ours on a 95 × 58 grid", plain, best_of(lambda: on_grid(theta), 50), "≥ 20")

    full = np.abs(rng.random((476, 5)) @ rng.random((5, 288)) * 24 + rng.normal(0, 3, (476, 288)))
    gappy = np.where(rng.random(full.shape) < 0.3, np.nan, full)
    reference = NMF(5, init="random", solver="cd", tol=0, max_iter=200, random_state=0)
    seconds = best_of(lambda: lgp.factorize(gappy, 5, tolerance=0), 5), best_of(lambda: reference.fit(full), 5)
    record("200 NMF iterations: ours with gaps ÷ scikit-learn", *seconds, "≤ 2")

    live = lgp.fit(study.network, study.readings, until=study.morning, sensors=study.sensors)
    record(
        "live: fit ÷ new forecast", live.seconds, best_of(lambda: live.predict(study.readings, at=targets[2])), "≥ 20"
    )

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    files = write_city(study.network, study.readings, folder)
    (folder / "sensors.txt").write_text("\n".join(study.sensors))
    first = command("lgp+", PYTENSOR_FLAGS=f"base_compiledir={folder / 'empty'}")[0]
    later, gigabytes = np.median([command("lgp+") for _ in range(1 if study.quick else 5)], axis=0)
record("first lgp+ command ÷ plain cell", first, plain_cell, "< 2")
record("later lgp+ command ÷ plain cell", later, plain_cell, "< 0.5")
record("lgp+ command's memory ÷ 1.5 GB", gigabytes, 1.5, "< 1")

if not study.options.no_sampling:
    length = 10 if study.quick else 200
    with one_thread(), model:
        chain = sample_cells({label: trained}, Settings(draws=length, tune=length, chains=1), Executor())[label].draws
        draws, seconds = chain.theta[0], chain.seconds
        trace = pm.sample(length, tune=length, chains=1, nuts_sampler="pymc", random_seed=0, progressbar=False)
    plain_draws = np.stack([np.log(trace.posterior[name].values) for name in graphs.shapes])
    # Plain PyMC's time leaves out its compilation; ours includes finding the mode.
    ours = array_stats.ess(draws.T[:, None]).min() / (seconds + trained.seconds)
    theirs = array_stats.ess(plain_draws).min() / trace.posterior.attrs["sampling_time"]
    record("lowest bulk ESS per second: ours ÷ PyMC's NUTS", ours, theirs, "≥ 10")
study.table("speed", pd.DataFrame(rows).T.infer_objects())
