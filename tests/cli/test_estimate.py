import geopandas as gpd
import pandas as pd
from numpy.testing import assert_allclose
from samples import city

import bayeslgp as lgp
from bayeslgp.cli.main import main


def test_the_command_writes_what_the_function_returns(files, tmp_path):
    options = [
        "--statistic",
        "lottr",
        "--days",
        "weekdays",
        "--hours",
        "6-10",
        "--groups",
        "road_type",
        "--draws",
        "100",
    ]
    names = {"--out": "roads.gpkg", "--groups-out": "groups.csv", "--ranks-out": "ranks.png"}
    outputs = [str(word) for option, name in names.items() for word in (option, tmp_path / name)]
    assert main(["estimate", *files, "--unit", "km/h", *options, *outputs, "--above", "1.1"]) == 0
    network = lgp.read_network(files[0])
    readings = lgp.read_readings(files[1], network, unit="km/h")
    found = lgp.estimate(network, readings, "lottr", days="weekdays", hours="6-10", groups="road_type", draws=100)
    layer = gpd.read_file(tmp_path / "roads.gpkg", layer="estimate")
    assert len(layer) == len(city()[0])
    assert_allclose(layer[["mean", "chance"]].T, [found.table["mean"], found.chance(above=1.1)["chance"]])
    assert_allclose(pd.read_csv(tmp_path / "groups.csv")["share_mean"], found.share(above=1.1)["mean"], atol=1e-3)
    assert (tmp_path / "ranks.png").stat().st_size > 10_000


def test_a_trend_without_periods_is_refused_before_any_work(files, tmp_path, capsys):
    assert main(["estimate", *files, "--out", str(tmp_path / "a.csv"), "--trend-out", str(tmp_path / "b.csv")]) == 2
    assert "--by month" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
