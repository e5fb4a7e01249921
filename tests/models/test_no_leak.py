"""No forecast may see a reading after its origin or on a hidden segment."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from samples import ORIGIN, SMALL, VARIANTS, city, fitted

import bayeslgp as lgp

MODELS = ["live", *VARIANTS, "last-value", "window-mean"]
LATER = "2024-03-12 09:00"


def scrambled(where):
    readings = city()[1]
    noise = np.random.default_rng(0).uniform(1, 120, readings.speed.shape).astype(np.float32)
    return replace(readings, speed=np.where(where, noise, readings.speed), count=np.where(where, 3, readings.count))


def forbidden(fit, origin):
    readings = city()[1]
    return (readings.times > origin) | ~readings.segments.isin(fit.sensors)[:, None]


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_sees_only_its_sensors_up_to_its_origin(model):
    fit = fitted(model)
    other = lgp.fit(city()[0], scrambled(forbidden(fit, ORIGIN)), model, **SMALL)
    assert_frame_equal(other.predict(), fit.predict(), check_exact=True)
    assert_frame_equal(other.predict(steps=0), fit.predict(steps=0), check_exact=True)


@pytest.mark.parametrize("model", ["live", "lgp+", "last-value", "window-mean"])
def test_newer_readings_count_only_up_to_the_new_origin(model):
    fit = fitted(model)
    expected = fit.predict(city()[1], at=LATER)
    assert_frame_equal(fit.predict(scrambled(forbidden(fit, LATER)), at=LATER), expected, check_exact=True)
    assert not fit.predict(scrambled(city()[1].times > ORIGIN), at=LATER).equals(expected)


@pytest.mark.parametrize("options", [{}, {"interval": "15min"}])
def test_snapping_and_resampling_bring_no_reading_forward(options):
    times = pd.date_range("2024-03-12 06:00", "2024-03-12 07:55", freq="5min").append(
        pd.DatetimeIndex(["2024-03-12 08:00:40", "2024-03-12 08:05"])
    )
    rows = pd.DataFrame({"segment": "s0", "time": times, "speed": np.where(times > ORIGIN, 99.0, 30.0)})
    fit = lgp.fit(city()[0], lgp.read_readings(rows, **options), "last-value", until=ORIGIN)
    assert (fit.predict()["mean"] == 30).all()
