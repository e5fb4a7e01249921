"""Whole-city maps at 08:15, 14:15 and 20:15 from a ready-made profile, as in the paper's last figure.

Here --data is NETWORK PROFILE, where the profile has times of day and no dates.
"""

from functools import partial

import matplotlib.pyplot as plt

import bayeslgp as lgp
from analyses.common.study import start

TIMES = ["08:15", "14:15", "20:15"]

# The paper's links come from another map than its streets, so they are allowed to lie well apart.
study = start(__doc__, lambda add: add("--model", default="lgp+"), read=partial(lgp.read_profile, max_distance=150))
print(*study.readings.notes, sep="\n")
settings = study.settings | ({"sensors": None} if study.options.data else {})
fit = lgp.fit(study.network, study.readings, study.options.model, **settings)
forecast = fit.predict_profile(TIMES)
study.table("speeds", forecast.groupby(["time", "sensed"])[["mean", "sd"]].mean())

figure, axes = plt.subplots(1, len(TIMES), figsize=(17, 5))
limits = tuple(forecast["mean"].quantile([0.01, 0.99]))
for ax, (time, rows) in zip(axes, forecast.groupby("time")):
    speeds = rows.set_index("segment")["mean"]
    lgp.plots.speed_map(study.network, speeds, label=study.label(), title=f"Weekday {time}", limits=limits, ax=ax)
study.figure("city_maps", figure)
