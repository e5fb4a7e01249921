"""The calls that `everything.py` times: one for each public function and each command.

Run as a script, it times the Python ones on a prepared folder, with whichever release of the package it finds. Each
runs in a fork of one process that has read the files, so none gains from another's caches.
"""

import json
import multiprocessing
import re
import resource
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import bayeslgp as lgp

# By name: the call, and before it whatever must be at hand and is not timed.
PYTHON = {
    "read_network": ["lgp.read_network(segments_file)"],
    "read_readings": ["lgp.read_readings(speeds_file, network)"],
    "read_covariates": ["lgp.read_covariates(weather_file, network, readings)"],
    "read_profile": ["lgp.read_profile(profile_file, network)"],
    "match_sensors": ["lgp.match_sensors(network, places_file)"],
    "simulate_city": ["lgp.simulate_city(len(network), days=days)"],
    "simulate_traffic": ["lgp.simulate_traffic(network, days, segments=sensors)"],
    "window_profile": ["lgp.window_profile(readings)"],
    "factorize": ["profile = lgp.window_profile(readings).loc[sensors]", "lgp.factorize(profile, 3)"],
    "explained_variance": ["profile = lgp.window_profile(readings).loc[sensors]", "lgp.explained_variance(profile)"],
    "localize": ["lgp.localize(network, readings, **setting)"],
    "fit": ["lgp.fit(network, readings, **setting)"],
    "fit lgp+": ["lgp.fit(network, readings, 'lgp+', **setting).predict()"],
    "fit local": ["lgp.fit(network, readings, 'local', **setting).predict()"],
    "fit by Laplace": ["lgp.fit(network, readings, method='laplace', **setting)"],
    "evaluate": ["lgp.evaluate(network, readings, day, ['live'], sensors=sensors, every='12h', **window)"],
    "load": ["lgp.load(fit_file)"],
    "Fit.save": ["fit.save(out + '.nc')"],
    "Fit.predict": ["fit.predict()"],
    "Fit.predict, 20 more": ["fit.predict()", "[fit.predict(readings, at=each) for each in 5 * origins]"],
    "Fit.predict_profile": ["fit.predict_profile(['08:00', '17:00'])"],
    "Fit.draw": ["fit.draw(draws=200)"],
    "Fit.summary": ["fit.summary()"],
    "Fit.hyperparameters": ["fit.hyperparameters()"],
    "Fit.clusters": ["fit.clusters()"],
    "Fit.inputs": ["fit.inputs(origins)"],
    "Fit.pymc_model": ["fit.pymc_model('level')"],
    "Fit.fast_model": ["fit.fast_model('level')"],
    "Fit.replicate": ["fit.replicate(draws=10)"],
    "Fit.extend_idata": ["fit.extend_idata('prior', 'prior_predictive', 'posterior_predictive', 'log_likelihood')"],
    "RoadGP": ["with pm.Model(): lgp.RoadGP(network, sd=1.0, metres=1000.0).prior('field')"],
    "score": ["forecast = fit.predict()", "lgp.score(forecast, readings)"],
    "route": ["lgp.route(fit, [sensors[0]])"],
    "fill": ["lgp.fill(fit, readings, start=origins[0] - pd.Timedelta(days=1), end=origins[0])"],
    "alerts": ["lgp.alerts(fit, readings)"],
    "place": ["lgp.place(fit, 20)"],
    "health": ["lgp.health(network, readings)"],
    "effects": ["lgp.effects(fit)"],
    "effect_draws": ["wet = lgp.fit(network, readings, covariates=weather_file, **setting)", "lgp.effect_draws(wet)"],
    "estimate": ["lgp.estimate(network, readings, sensors=sensors).table"],
    "estimate lottr": ["lgp.estimate(network, readings, 'lottr').table"],
    "summarize": ["found = lgp.estimate(network, readings).draws", "lgp.summarize(network, found).table"],
    "impact": ["lgp.impact(fit, readings, sensors[:5], start=origins[0])"],
    "detectable_effect": ["lgp.detectable_effect(network, readings, sensors[:5], after=3)"],
    "checks.predictive_check": ["lgp.checks.predictive_check(fit)"],
    "checks.residuals": ["lgp.checks.residuals(fit)"],
    "checks.feature_relevance": ["lgp.checks.feature_relevance(fit)"],
    "checks.compare": ["lgp.checks.compare({'a': fit, 'b': lgp.load(fit_file)})"],
    "checks.compare_held_out": ["lgp.checks.compare_held_out({'a': fit, 'b': lgp.load(fit_file)}, readings)"],
    "Fit.trace": ["drawn = lgp.load(drawn_file)", "drawn.trace('level')"],
    "Fit.with_posterior": ["trace = lgp.load(drawn_file).trace('level')", "fit.with_posterior(trace)"],
    "checks.compare_methods": ["drawn = lgp.load(drawn_file)", "lgp.checks.compare_methods(drawn)"],
    "checks.prior_sensitivity": ["drawn = lgp.load(drawn_file)", "lgp.checks.prior_sensitivity(drawn)"],
    "write_forecast": ["forecast = fit.predict()", "lgp.write_forecast(forecast, out + '.html', fit)"],
    "write_estimate": ["found = lgp.estimate(network, readings)", "lgp.write_estimate(found, out + '.html')"],
    "write_report": ["lgp.write_report(fit, out + '.html')"],
}
# By name: what a plot is drawn from, which is not timed, and its arguments.
_PLOTS = {
    "segment": ("fit", "found, sensors[0]"),
    "clusters": ("fit", "found"),
    "directions": ("readings", "network, found"),
    "speed_map": ("fit.predict(steps=1).set_index('segment')['mean']", "network, found"),
    "decomposition": ("fit.predict(decompose=True)", "found, sensors[0]"),
    "calibration": ("lgp.checks.residuals(fit, 'segment')", "found"),
    "residuals": ("lgp.checks.residuals(fit, 'segment')", "found, network"),
    "predictive_check": ("lgp.checks.predictive_check(fit, draws=20)", "found"),
    "feature_relevance": ("lgp.checks.feature_relevance(fit)", "found"),
    "method_comparison": ("lgp.checks.compare_methods(lgp.load(drawn_file))", "found"),
    "scores": ("lgp.evaluate(network, readings, day, ['window-mean'], every='12h').scores", "found"),
    "effects": ("lgp.effects(fit)", "found"),
    "impact": ("lgp.impact(fit, readings, sensors[:5], start=origins[0])", "found"),
    "ranks": ("lgp.estimate(network, readings, sensors=sensors)", "found"),
    "trend": ("lgp.estimate(*lgp.simulate_city(48, days=35), by='week')", "found"),
}
PYTHON |= {
    f"plots.{name}": [f"found = {source}", f"lgp.plots.{name}({arguments}).savefig(out + '.png')"]
    for name, (source, arguments) in _PLOTS.items()
}
NEW = ("localize", "fit local", "RoadGP", "effect_draws", "summarize", "detectable_effect")

_FILES = "{segments_file} {speeds_file}"
_FITTING = "--sensors {sensors_file} --weekdays {weekdays} --weekend-days {weekend_days}"
COMMANDS = {
    "inspect": _FILES,
    "demo": "--out {out}",
    "fit": f"{_FILES} {_FITTING} --until {{until}} --out {{fit_file}}",
    "forecast": f"{_FILES} {_FITTING} --at {{until}} --out {{out}}.csv",
    "predict": "{fit_file} --out {out}.csv",
    "check": "{fit_file} --out {out}.html",
    "evaluate": f"{_FILES} {_FITTING} --day {{day}} --every 12h --out {{out}}",
    "route": "{fit_file} --segments {first_sensor}",
    "effects": "{fit_file} --out {out}.csv",
    "fill": f"{_FILES} {_FITTING} --from {{day}} --to {{until}} --out {{out}}.parquet",
    "impact": f"{_FILES} {_FITTING} --segments {{first_sensor}} --from {{until}} --out {{out}}.csv",
    "health": f"{_FILES} --out {{out}}.csv",
    "alerts": "{fit_file} {speeds_file} --out {out}.csv",
    "place": "{fit_file} --add 20 --out {out}.csv",
    "estimate": f"{_FILES} --out {{out}}.csv",
}


def at_hand(given: dict) -> dict:
    """The names that the calls use."""
    import pymc as pm

    network = lgp.read_network(given["segments_file"])
    readings = lgp.read_readings(given["speeds_file"], network)
    sensors = Path(given["sensors_file"]).read_text().split()
    window = {name: given[name] for name in ("weekdays", "weekend_days")}
    # Importing is timed by the commands.
    for module in (lgp, lgp.checks, lgp.plots):
        for name in module.__all__:
            getattr(module, name)
    return given | {
        "lgp": lgp,
        "pd": pd,
        "pm": pm,
        "network": network,
        "readings": readings,
        "sensors": sensors,
        "window": window,
        "setting": window | {"sensors": sensors, "until": given["until"]},
        "origins": list(pd.date_range(given["until"], periods=5, freq=readings.interval)[1:]),
        "fit": lgp.load(given["fit_file"]),
    }


def timed(name: str) -> dict[str, float]:
    *before, call = PYTHON[name]
    exec("\n".join(before), NAMES)
    began = time.perf_counter()
    exec(call, NAMES)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": time.perf_counter() - began, "gigabytes": peak / 1e9}


def record(name: str, path: Path) -> None:
    path.write_text(json.dumps(json.loads(path.read_text()) | {name: timed(name)}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    given = json.loads(sys.argv[1])
    NAMES = at_hand(given)
    results = Path(given["out"] + ".json")
    results.write_text("{}")
    for name in filter(re.compile(given["only"]).search, PYTHON):
        if name in NEW and lgp.__version__.startswith("3."):
            continue
        child = multiprocessing.get_context("fork").Process(target=record, args=(name, results))
        child.start()
        child.join()
        if child.exitcode:
            sys.exit(f"{name} failed.")
