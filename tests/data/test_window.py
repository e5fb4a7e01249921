from dataclasses import replace

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import city

import bayeslgp as lgp


@pytest.mark.parametrize(
    ("options", "first", "dates"),
    [
        ({}, "2024-03-05 08:05", [5, 6, 7, 8, 11, 12]),
        ({"weekend": True}, "2024-03-01", [9, 10]),
        ({"days": 2, "holidays": ["2024-03-11"]}, "2024-03-07 08:05", [7, 8, 12]),
        ({"weekend": True, "holidays": ["2024-03-11"]}, "2024-03-01", [9, 10, 11]),
    ],
)
def test_the_window_averages_the_latest_days_of_one_type(options, first, dates):
    readings = city()[1]
    rows = readings.to_frame()
    rows = rows[rows["time"].between(first, "2024-03-12 08:00") & rows["time"].dt.day.isin(dates)]
    expected = rows.groupby(["segment", rows["time"].dt.hour * 60.0 + rows["time"].dt.minute])["speed"].mean().unstack()
    found = lgp.window_profile(readings, until="2024-03-12 08:00", **options)
    assert_allclose(found, expected.reindex(index=found.index, columns=found.columns), rtol=1e-6)


def test_friday_night_is_forecast_from_the_weekend():
    times = pd.date_range("2024-03-02", "2024-03-08 23:50", freq="5min")
    rows = pd.DataFrame({"segment": "s0", "time": times, "speed": 30 + 20 * (times.day_of_week >= 5)})
    forecast = lgp.fit(city()[0], rows, "window-mean").predict(steps=2, segments=["s0"])
    assert list(forecast["mean"]) == [30, 50]


def test_holidays_are_read_as_a_fit_reads_them():
    readings = city()[1]
    one, listed = (lgp.window_profile(readings, holidays=each) for each in ("2024-03-11", ["2024-03-11"]))
    assert one.equals(listed) and not one.equals(lgp.window_profile(readings.to_frame()))
    with pytest.raises(lgp.InputError, match="Cannot read the holidays"):
        lgp.window_profile(readings, holidays=["11/03/2024"])


def test_a_models_input_rows_are_at_the_citys_time_of_day():
    network, readings = city()
    fit = lgp.fit(network, replace(readings, start=readings.start.tz_localize("Asia/Taipei")), "last-value")
    assert fit.inputs(["2024-03-12 08:05", "2024-03-12T00:05Z"])["minute"].eq(485).all()
    with pytest.raises(lgp.InputError, match="Cannot read"):
        fit.inputs("03/12/2024 08:05")
