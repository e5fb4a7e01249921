"""A long evaluation with one worker and with two."""

import time

import pandas as pd

import bayeslgp as lgp
from analyses.common.study import start

if __name__ == "__main__":
    study = start(__doc__)
    seconds = {}
    for workers in (1, 2):
        began, given = time.perf_counter(), {"every": "12h" if study.quick else "60min", "workers": workers}
        models = ["window-mean"] if study.quick else ["live", "lgp+"]
        lgp.evaluate(study.network, study.readings, study.days[0], models, **given, **study.settings)
        seconds[workers] = time.perf_counter() - began
    table = pd.DataFrame({"seconds": seconds}).rename_axis("workers")
    study.table("workers", table.assign(speed_up=seconds[1] / table["seconds"]))
