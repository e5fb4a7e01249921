"""T-GCN's protocol: every segment is sensed, one fit on the first 80% of steps, and a forecast from each later one.

Errors are pooled over steps 1 to h. Needs the dependency group `peers`.
"""

import numpy as np
import pandas as pd
import peer_models as peers
from study import start

import bayeslgp as lgp

STEPS = 12

study = start(__doc__)
network, readings, times = study.network, study.readings, study.readings.times
trained = int(0.8 * len(times))
origins = np.arange(trained + STEPS - 1, len(times) - STEPS)[:: 100 if study.quick else 1]
speed = pd.DataFrame(readings.speed, readings.segments).reindex(network.segments).to_numpy()
truth = np.stack([speed[:, origin + 1 : origin + 1 + STEPS] for origin in origins])

forecasts = {}
for model in ("live", "last-value"):
    fit = lgp.fit(network, readings, model, until=times[trained - 1], seed=study.options.seed)
    forecasts[model] = study.rolling(fit, times[origins], STEPS)["mean"].to_numpy().reshape(truth.shape)
examples = peers.Examples(peers.Task(network, readings, list(network.segments), times[trained - 1], STEPS, study.quick))
trees, forecasts["gradient boosting"] = peers.boosted_trees(examples, own=True), np.full(truth.shape, np.nan)
for number, origin in enumerate(origins):
    X, rows = examples.queries(True, examples.now + origin - trained + 1)
    forecasts["gradient boosting"][number, rows] = trees.predict(X).reshape(len(rows), STEPS)

table = {}
for model, forecast in forecasts.items():
    for steps in (3, 6, 12):
        error = (forecast - truth)[:, :, :steps]
        table[model, steps] = {"mae": np.nanmean(np.abs(error)), "rmse": np.sqrt(np.nanmean(error**2))}
study.table("fixed_fit", pd.DataFrame(table).T.rename_axis(["model", "steps"]))
