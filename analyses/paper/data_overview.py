"""The data: sensed speeds at 08:00 on the map, and mean speed through the weekday and the weekend."""

import matplotlib.pyplot as plt
import pandas as pd

import bayeslgp as lgp
from analyses.common.study import start

study = start(__doc__)
profiles = {
    name: lgp.window_profile(study.readings, until=study.morning, weekend=weekend).reindex(study.sensors)
    for name, weekend in (("weekday", False), ("weekend", True))
}
at_eight = profiles["weekday"].loc[:, :480].iloc[:, -1]
title = "Sensed segments at 08:00, mean of the weekday window"
study.figure("sensed_at_0800", lgp.plots.speed_map(study.network, at_eight, label=study.label(), title=title))

# Sensors fall silent at night, so each is centred first; otherwise the curve would follow who reports.
curves = pd.DataFrame(
    {name: t.sub(t.mean(axis=1), axis=0).mean() + t.mean(axis=1).mean() for name, t in profiles.items()}
)
study.table("hourly_speed", curves.groupby(curves.index // 60).mean().rename_axis("hour"))
figure, ax = plt.subplots(figsize=(7, 3.8))
curves.set_axis(curves.index / 60).plot(ax=ax, xlabel="hour of the day", ylabel=study.label("mean speed"))
ax.set(xticks=range(0, 25, 3), xlim=(0, 24))
study.figure("daily_speed", figure)
