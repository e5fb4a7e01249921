"""What several test files share."""

import os
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytensor
import pytest

import bayeslgp as lgp

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
LAST_RELEASE = FIXTURES / "release_3_0"
ORIGIN = "2024-03-12 08:00"
VARIANTS = ["gp", "gp+", "lgp", "lgp+", "lgr", "lgr+"]
WEATHER = ROOT / "models" / "weather_effects.py"
DECLARATIONS = sorted({*(ROOT / "models").glob("*.py")} - {WEATHER})
MATERN = ROOT / "models" / "matern_links.py"
SMALL = {"until": ORIGIN, "sensors": 0.5, "max_points": 60, "clusters": 2, "workers": 1}
SHORT_CHAINS = {"method": "nuts", "chains": 2, "draws": 30, "tune": 20}
# Plain PyMC is the oracle. Uncompiled, it starts in a second instead of a minute.
UNCOMPILED = pytensor.compile.mode.Mode("py", "merge")


@cache
def city():
    """A simulated network of 48 segments, and nine days of its readings."""
    return lgp.simulate_city(48, days=9)


@cache
def two_kinds_of_road():
    """The city with half its roads slow before noon and the rest after, so that NMF finds four cells."""
    network, readings = city()
    slow = (np.arange(len(network))[:, None] % 2 == 0) == (readings.times.hour < 12)
    return network, replace(readings, speed=np.where(slow, 0.1, 1.0).astype(np.float32) * readings.speed)


def changed(segments, change, start, end="2030"):
    """The city's readings with a function applied to some segments' speeds for a time."""
    readings = city()[1]
    where = np.outer(readings.segments.isin(segments), (readings.times >= start) & (readings.times < end))
    return replace(readings, speed=np.where(where, change(readings.speed), readings.speed).astype(np.float32))


def quiet_fit(*arguments, **options):
    """For chains that are too short to converge, on purpose."""
    with warnings.catch_warnings(action="ignore", category=lgp.FitWarning):
        return lgp.fit(*arguments, **options)


@cache
def fitted(model="live"):
    return lgp.fit(*city(), model, **SMALL)


@cache
def sampled(model="lgp"):
    cells = {"cells": ["level", "deviation", "road 1*"]} if model == "live" else {}
    return quiet_fit(*city(), model, **SMALL, **SHORT_CHAINS, **cells)


def real_data():
    if not os.environ.get("BAYESLGP_DATA"):
        pytest.skip("BAYESLGP_DATA does not name the folder of real data")
    return Path(os.environ["BAYESLGP_DATA"])


def python(*arguments, cwd=None):
    """Run Python in a new process, and return what it printed."""
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout
