"""CausalPy's synthetic control on the trials that `rollouts.py --export` wrote: causalpy_control.py FOLDER TRIALS.

CausalPy needs PyMC 5, so run this in an environment of its own. It takes no gaps, so they are interpolated. Each
changed road is fitted alone, on the 20 untouched roads that followed it most closely before its start.
"""

import sys
import time
from pathlib import Path

import causalpy as cp
import numpy as np
import pandas as pd

folder, count = Path(sys.argv[1]), int(sys.argv[2])
daily = pd.read_csv(folder / "daily.txt", index_col=0, dtype={"segment": str}).T.reset_index(drop=True)
trials, found = (pd.read_csv(folder / f"{name}.txt", dtype={"segment": str}) for name in ("trials", "found"))
filled = daily.interpolate(limit_direction="both")
rows = []
for number, changes in trials[trials["trial"] < count].groupby("trial"):
    for each in changes.itertuples():
        began = time.perf_counter()
        stop = each.first + (pd.Timestamp(each.end) - pd.Timestamp(each.start)).days + 1
        # Its weights add up to 1 and it has no intercept, so each road is centred on its own past.
        data = (filled - filled[: each.first].mean())[:stop]
        before = data[: each.first]
        controls = before.drop(columns=changes["segment"]).corrwith(before[each.segment]).nlargest(20).index
        sampler = {"chains": 2, "cores": 1, "progressbar": False, "random_seed": 0}
        model = cp.pymc_models.WeightedSumFitter(sample_kwargs=sampler)
        result = cp.SyntheticControl(data, each.first, list(controls), [each.segment], model=model)
        is_seen = daily[each.segment][each.first : stop].notna().to_numpy()
        draws = result.post_impact.isel(obs_ind=is_seen).mean("obs_ind").to_numpy().ravel()
        low, middle, high = np.quantile(draws, [0.05, 0.5, 0.95])
        rows.append((number, each.segment, middle, low <= 0 <= high, time.perf_counter() - began))
table = pd.DataFrame(rows, columns=["trial", "segment", "causalpy", "holds", "its_seconds"]).merge(found)
print("MAE by road\n", table[["effect", "fixed", "causalpy"]].abs().mean())
print("Its coverage", table["holds"].mean())
print("Seconds a trial", table["its_seconds"].sum() / count, "beside", table["seconds"].mean())
