"""On the data in the folder that BAYESLGP_DATA names. None of it is in the repository."""

import runpy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import real_data

import bayeslgp as lgp
from bayeslgp.cli.main import main

pytestmark = pytest.mark.slow

LOCAL_CLOCK = {"recorded_in": "UTC", "timezone": "Europe/Copenhagen"}


def tidy(name):
    folder = real_data() / name
    network = lgp.read_network(folder / "segments.csv")
    return network, lgp.read_readings(next(folder.glob("speeds.*")), network), folder / "sensors.txt"


def test_the_papers_method_on_aarhus(tmp_path):
    folder = real_data() / "aarhus"
    given = ["--sensors", folder / "sensors.txt", "--at", "2014-08-28 08:00", "--model", "lgp+"]
    arguments = ["forecast", folder / "segments.csv", folder / "speeds.parquet", *given, "--out", tmp_path / "f.csv"]
    assert main(list(map(str, arguments))) == 0
    forecast = pd.read_csv(tmp_path / "f.csv")
    assert len(forecast) == 449 * 6
    assert forecast["mean"].between(forecast["lower"], forecast["upper"]).all()


@pytest.mark.parametrize(("name", "day"), [("aarhus", "2014-08-26"), ("los_loop", "2012-03-06")])
def test_live_wins_and_an_independent_scorer_agrees(name, day, tmp_path):
    network, readings, sensors = tidy(name)
    models = ["live", "last-value", "window-mean"]
    result = lgp.evaluate(network, readings, day, models, sensors=sensors, every="8h", out=tmp_path, workers=1)
    ours = result.scores.query("horizon == 'all'").set_index(["model", "group"])
    assert ours.loc[("live", "all"), "rmse"] < 0.85 * ours.sort_index().drop("live").xs("all", level=1)["rmse"].min()
    assert 0.85 < ours.loc[("live", "all"), "coverage"] < 0.95

    if not (scorer := real_data().parent / "score.py").exists():
        pytest.skip("there is no score.py beside the real data")
    truth = next((real_data() / name).glob("speeds.*"))
    theirs = runpy.run_path(str(scorer))["score"](tmp_path / "predictions.parquet", truth, sensors)
    # The readings are held in single precision.
    assert_allclose(ours.loc[theirs.index, theirs.columns], theirs, rtol=1e-5)


def test_raw_aarhus_equals_the_tidy_files(tmp_path):
    raw, expected = real_data() / "aarhus" / "raw", tidy("aarhus")[1].to_frame()
    network, source = lgp.read_network(next(raw.glob("*etaData*"))), next(raw.glob("*.parquet"))
    assert_frame_equal(lgp.read_readings(source, network, **LOCAL_CLOCK).to_frame(), expected)

    rows = pd.read_parquet(source)
    others = {"status": "OK", "avgMeasuredTime": 60, "extID": 1, "medianMeasuredTime": 60, "_id": 1}
    for segment in (chosen := rows["REPORT_ID"].unique()[:5]):
        rows[rows["REPORT_ID"] == segment].assign(**others).to_csv(tmp_path / f"traffic{segment}.csv", index=False)
    expected = expected[expected["segment"].isin(chosen.astype(str))].reset_index(drop=True)
    assert_frame_equal(lgp.read_readings(tmp_path, network, **LOCAL_CLOCK).to_frame(), expected)


def test_ritis_forecasts_and_npmrds_is_refused_for_its_coordinates(tmp_path, capsys):
    def forecast(name):
        files = sorted((real_data() / name).glob("*.csv*"), key=lambda path: "TMC_Identification" not in path.name)
        return main(["forecast", *map(str, files), "--out", str(tmp_path / "f.csv")]), capsys.readouterr().err

    status, notes = forecast("ritis_chicago")
    assert (status, len(pd.read_csv(tmp_path / "f.csv"))) == (0, 24 * 6)
    assert "Only 1 day of history" in notes
    status, notes = forecast("npmrds")
    assert (status, len(pd.read_csv(tmp_path / "f.csv"))) == (0, 10 * 6)
    assert "have no coordinates" in notes


@pytest.mark.parametrize(("statistic", "share"), [("lottr", 0.8), ("tttr", 0.95)])
def test_the_federal_scores_of_an_npmrds_export_follow_the_rule(statistic, share):
    network = lgp.read_network(real_data() / "npmrds" / "TMC_Identification.csv")
    readings = lgp.read_readings(real_data() / "npmrds" / "Readings.csv", network, recorded_in="America/Denver")
    found = lgp.estimate(network, readings, statistic).table.set_index(["segment", "period"])["direct"]

    rows = pd.read_csv(real_data() / "npmrds" / "Readings.csv")
    time = pd.to_datetime(rows["measurement_tstamp"]).dt
    conditions = [~time.hour.between(6, 19), time.day_of_week > 4, time.hour < 10, time.hour < 16]
    names = ["all 20:00-06:00", "weekends 06:00-20:00", "weekdays 06:00-10:00", "weekdays 10:00-16:00"]
    seconds = rows.groupby(["tmc_code", np.select(conditions, names, "weekdays 16:00-20:00")])["travel_time_seconds"]
    slow, median = (seconds.agg(np.quantile, each, method="inverted_cdf").round() for each in (share, 0.5))
    by_period = found.drop("max", level="period")
    assert list(by_period) == [round(each, 2) for each in (slow / median)[by_period.index].tolist()]
    assert (found.xs("max", level="period") >= 1.5).sum() == {"lottr": 2, "tttr": 6}[statistic]


@pytest.mark.parametrize(
    ("path", "least", "most"),
    [
        ("washington", 1225, 1225),
        ("pittsburgh/streets.gpkg", 55_000, 57_000),
        ("pittsburgh/pgh_segments.csv", 22_000, 45_200),
    ],
)
def test_agencies_networks_load_with_no_options(path, least, most):
    assert least <= len(lgp.read_network(real_data() / path)) <= most


def test_the_damaged_shapefile_is_refused():
    with pytest.raises(lgp.InputError, match="damaged"):
        lgp.read_network(real_data() / "damaged_shapefile")
