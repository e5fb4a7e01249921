"""Coverage of live's 90% intervals on unsensed roads with 8 and with 20 sensors, over 20 random choices of them."""

import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import with_errors
from analyses.common.study import choose, start

study = start(__doc__)
origins, coverage = study.origins(study.days[0], "3h"), {}
for count in (8,) if study.quick else (8, 20):
    for seed in range(1 if study.quick else 20):
        sensors = choose(study.network, count / len(study.network), seed)
        fit = lgp.fit(study.network, study.readings, until=study.days[0], sensors=sensors, workers=1)
        coverage[count, seed] = with_errors(study.rolling(fit, origins, 3).query("~sensed"), study)["coverage"].mean()
study.table("few_sensors", pd.Series(coverage).groupby(level=0).agg(["mean", "min", "max"]).rename_axis("sensors"))
