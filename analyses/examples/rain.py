"""What rain does to a city's speeds, and what knowing of it does to the forecasts of wet days.

--weather has `time` and `precipitation_mm`, and --day names the wet days. Without --data, showers are simulated too.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayeslgp as lgp
from analyses.common.cities import summed_up, with_errors
from analyses.common.study import start

WET = 0.5
STEP = lgp.LiveModel(effects=[lgp.Effect("precipitation_mm", name="wet", at_least=WET)])
SMOOTH = lgp.LiveModel(effects=[lgp.Effect("precipitation_mm", knots=(0, 0.2, 0.5, 1, 2, 4, 10))])

study = start(__doc__, lambda add: add("--weather"))
if study.options.weather:
    weather = pd.read_csv(study.options.weather, parse_dates=["time"])[["time", "precipitation_mm"]]
else:
    hours = study.readings.times.floor("h")
    rain = np.random.default_rng(0).exponential(1, hours.nunique() // 4).repeat(4) - 1
    weather = pd.DataFrame({"time": hours.unique(), "precipitation_mm": 2 * rain.clip(0)})
    wet = weather.set_index("time").loc[hours, "precipitation_mm"].to_numpy() >= WET
    study = replace(
        study, readings=replace(study.readings, speed=study.readings.speed * np.where(wet, 0.9, 1).astype("f"))
    )
files = study.network, study.readings

whole = {"weekdays": 260, "weekend_days": 104, "covariates": weather}
for name, model in {"step": STEP, "smooth": SMOOTH}.items():
    table = lgp.effects(lgp.fit(*files, replace(model, response=None), clusters=1, **whole)).query(
        "kind == 'covariate'"
    )
    study.table(f"{name}_effect", table.set_index("term"))
    study.figure(f"{name}_effect", lgp.plots.effects(table))

forecasts = []
for day in study.days:
    for name, given in {"without": {}, "with": {"model": STEP, "covariates": weather}}.items():
        fit = lgp.fit(*files, until=day, **given, **study.settings)
        forecasts.append(study.rolling(fit, study.origins(day), 72).query("horizon in (6, 72)").assign(weather=name))
rows = with_errors(pd.concat(forecasts), study)
rows["hour"] = np.where(
    rows["time"].dt.floor("h").isin(weather.query("precipitation_mm >= @WET")["time"]), "wet", "dry"
)
table = summed_up(pd.concat([rows, rows.assign(hour="all")]), "hour", "horizon", "group", "weather")
study.table("wet_days", table[["rmse", "coverage"]].unstack("weather").sort_index())
