"""Forecasts as tables and layers."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from samples import fitted

import bayeslgp as lgp


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".geojson", ".gpkg"])
def test_each_format_holds_the_forecast(suffix, tmp_path):
    forecast, path = fitted().predict(), tmp_path / f"forecast{suffix}"
    lgp.write_forecast(forecast, path, fitted())
    back = {".csv": pd.read_csv, ".parquet": pd.read_parquet}.get(suffix, gpd.read_file)(path)
    assert list(back["segment"]) == list(forecast["segment"])
    assert list(pd.to_datetime(back["time"])) == list(forecast["time"])
    assert np.allclose(back["upper"], forecast["upper"])


def test_no_id_becomes_a_formula(tmp_path):
    ids = ["=1+1", "@SUM(A1)", "+x", "-x", "-12", "107-13"]
    lgp.write_forecast(fitted().predict()[:6].assign(segment=ids), tmp_path / "forecast.csv")
    assert list(pd.read_csv(tmp_path / "forecast.csv")["segment"]) == ["'=1+1", "'@SUM(A1)", "'+x", "'-x", *ids[4:]]
