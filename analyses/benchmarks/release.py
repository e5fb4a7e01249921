"""Time against an earlier release, as ratios of medians in one run. Each measurement has a process of its own.

`git worktree add ../bayeslgp-3.0 d89f28d` makes a reference. Without one, this release is timed against itself.
"""

import compileall
import json
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import bayeslgp as lgp

PARTS = ("map", "predict", "nuts", "paper", "streets")


def one_fit(folder: str, keywords: str) -> None:
    """Uses only what 3.0 has too."""
    warnings.simplefilter("ignore", lgp.FitWarning)
    files, given, fit = json.loads((Path(folder) / "files.json").read_text()), json.loads(keywords), lgp.fit
    network = lgp.read_network(files[0])
    readings, saved = lgp.read_readings(files[1], network), given.pop("save", None)
    began = time.perf_counter()
    fitted = fit(network, readings, **given)
    facts = {"fit": time.perf_counter() - began}
    fitted.predict()
    origins = pd.date_range(fitted.until, periods=4, freq=readings.interval)[1:]
    refreshes = []
    for origin in 5 * list(origins):
        began = time.perf_counter()
        fitted.predict(readings, at=origin)
        refreshes.append(time.perf_counter() - began)
    facts |= {"refreshes": sum(refreshes), "refresh": float(np.median(refreshes))}
    if given.get("method") == "nuts":
        worst = {"gradients": "sum", "r_hat": "max", "ess_bulk": "min", "ess_tail": "min"}
        facts |= fitted.summary().agg(worst).to_dict()
    if saved:
        fitted.save(saved)
    (Path(folder) / "facts.json").write_text(json.dumps(facts))


def options(add: Callable[..., object]) -> None:
    add("--reference", type=Path, help="a checkout of an earlier release")
    add("--streets", help="a large real network, to be simulated with 5%% sensed")
    add("--only", nargs="+", choices=PARTS, default=PARTS)


def main() -> None:
    from analyses.common.measure import run_measured
    from analyses.common.study import choose, start, write_city

    study = start(__doc__, options)
    here, repeats = Path(lgp.__file__).parents[1], 1 if study.quick else 9
    releases = {"now": here, "reference": (study.options.reference or here).resolve()}
    for checkout in releases.values():
        # As an installer would.
        compileall.compile_dir(checkout / "bayeslgp", quiet=2)
    parts, rows = ("map", "predict") if study.quick else study.options.only, {}
    origin = {"until": str(study.morning), "sensors": study.sensors}

    def run(release: str, *arguments: str) -> dict[str, float]:
        environment = os.environ | {"PYTHONPATH": str(releases[release])}
        return dict(zip(("seconds", "gigabytes"), run_measured([sys.executable, "-P", *arguments], environment)))

    def fit(release: str, **keywords: object) -> dict[str, float]:
        whole = run(release, __file__, "case", str(folder), json.dumps(keywords))
        return whole | json.loads((folder / "facts.json").read_text())

    def record(name: str, now: float, reference: float, target: str) -> None:
        rows[name] = {"now": now, "reference": reference, "ratio": now / reference, "target": target}
        print(f"{name}: {now:.3g} beside {reference:.3g}", file=sys.stderr, flush=True)

    def compare_sampling(model: str, seeds: int) -> None:
        # How long the chains must run is a matter of chance.
        runs = pd.DataFrame(
            {"release": name, "seed": seed} | fit(name, **origin, model=model, method="nuts", seed=seed)
            for seed in range(seeds)
            for name in releases
        ).set_index(["release", "seed"])
        study.table(f"release_nuts_{model}", runs[["fit", "gradients", "r_hat", "ess_bulk", "ess_tail"]])
        record(f"{model} by NUTS", *(runs.loc[name, "fit"].mean() for name in releases), "≤ 1.1")

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        files = write_city(study.network, study.readings, folder)
        (folder / "files.json").write_text(json.dumps(files))
        saved = {name: str(folder / f"{name}.nc") for name in releases}
        if {"map", "predict"} & set(parts):
            fits = [[fit(name, **origin, save=saved[name]) for name in releases] for _ in range(repeats)]
            now, old = (pd.DataFrame(each).median() for each in zip(*fits))
            record("fit", now["fit"], old["fit"], "≤ 1.1")
            record("the next forecast, in a running program", now["refresh"], old["refresh"], "≤ 1.1")
        if "predict" in parts:
            command = ["-m", "bayeslgp", "predict", "--quiet", "--out", str(folder / "forecast.csv")]
            times = [[run(name, *command, saved[name])["seconds"] for name in releases] for _ in range(3 * repeats)]
            record("the predict command", *np.median(times, axis=0), "≤ 1.2")
        if "nuts" in parts:
            compare_sampling("live", seeds=3)
        if "paper" in parts:
            # With some seeds its cells have several modes, and then either release runs for a very long time.
            compare_sampling("lgp+", seeds=1)
        if "streets" in parts and study.options.streets:
            network = lgp.read_network(study.options.streets)
            readings = lgp.simulate_traffic(network, 14, segments=choose(network, 0.05, study.options.seed))
            readings.to_frame().to_parquet(files[1])
            (folder / "files.json").write_text(json.dumps([study.options.streets, files[1]]))
            now, old = (fit(name, until=str(readings.times[-4])) for name in releases)
            record("streets: the next forecast", now["refresh"], old["refresh"], "≤ 1.1")
            record("streets: read, fit, forecast", *(x["seconds"] - x["refreshes"] for x in (now, old)), "≤ 1.1")
            record("streets: gigabytes", now["gigabytes"], old["gigabytes"], "now < 3")
    study.table("release", pd.DataFrame(rows).T.infer_objects())


if __name__ == "__main__":
    one_fit(*sys.argv[2:]) if sys.argv[1:2] == ["case"] else main()
