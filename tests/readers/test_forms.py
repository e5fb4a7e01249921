"""Ids, times and formats that could be mistaken for others."""

import json
import pickle

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import bayeslgp as lgp
from bayeslgp.readers.sensors import named_segments

POINTS = pd.DataFrame({"segment": ["a", "b", "c"], "lon": [10.0, 10.01, 10.02], "lat": 56.0})
MATRIX = np.array([[61.0, 58, 61], [60, 57, 63], [59, 55, 62], [50, 45, 40]])
TIMED = {"start": "2024-03-04 08:00", "interval": "5min"}


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("m.npy", np.save),
        ("m.npy", lambda path, values: np.save(path, values.T)),
        ("m.npz", lambda path, values: np.savez_compressed(path, data=values[..., None], ids=np.arange(3))),
        ("m.txt", np.savetxt),
        ("m.csv", lambda path, values: np.savetxt(path, values, delimiter=",")),
        ("m.csv", lambda path, values: np.savetxt(path, values, delimiter=",", fmt="%d")),
        ("m.csv", lambda path, values: np.savetxt(path, values, delimiter=",", fmt="%.1f")),
    ],
)
def test_a_bare_matrix_is_read_whole(name, save, tmp_path):
    save(tmp_path / name, MATRIX)
    readings = lgp.read_readings(tmp_path / name, lgp.read_network(POINTS), **TIMED)
    assert list(readings.segments) == ["a", "b", "c"]
    assert_allclose(readings.speed, MATRIX.T)


def test_geojson_readings_are_its_properties(tmp_path):
    rows = [{"segment": "a", "time": f"2024-03-05T08:0{minute}:00", "speed": 40 + minute} for minute in (0, 5)]
    features = [{"type": "Feature", "geometry": None, "properties": each} for each in rows]
    (tmp_path / "v.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert lgp.read_readings(tmp_path / "v.geojson").speed.tolist() == [[40, 45]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b'<?xml version="1.0"?>\n<edges/>', "It is XML"),
        (b"<!DOCTYPE html><html>Not found</html>", "a web page"),
        (b'{"speeds": [1, 2]}', "JSON, but not GeoJSON"),
        (pickle.dumps(MATRIX), "pickle"),
        (POINTS.to_parquet(), "end its name with .parquet"),
        (np.random.default_rng(0).bytes(3000), "binary"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
@pytest.mark.parametrize("name", ["v.csv", "v.json"])
def test_another_format_is_named_with_none_of_its_bytes(content, words, name, tmp_path):
    (tmp_path / name).write_bytes(content)
    for reader in (lgp.read_readings, lgp.read_network):
        with pytest.raises(lgp.InputError, match=words) as caught:
            reader(tmp_path / name)
        assert str(caught.value).isprintable()


@pytest.mark.parametrize(
    "columns",
    [
        {"date": "2024-03-05", "hour": [7, 7, 8], "minute": [0, 30, 0]},
        {"Year": 24, "Month": "Mar", "Day": 5, "time": ["07:00", "07:30", "08:00"]},
        {"yr": 2024, "mo": 3, "dy": 5, "hr": [7, 7, 8], "min": [0, 30, 0]},
        {"time": pd.date_range("2024-03-05 07:00", periods=3, freq="30min"), "year": 1999, "minute": 3},
        {"Report Date": "2024-03-05T00:00:00", "Time Period Ending": ["07:29:00", "07:59:00", "08:29:00"]},
        {"date": [202403050700, 202403050730, 202403050800], "hour": [7, 7, 8]},
        {"day": "2024-03-05", "time": [25200, 27000, 28800]},
    ],
)
@pytest.mark.parametrize("values", [{"segment": "a", "Avg mph": [1, 2, 3]}, {"a": [1, 2, 3]}], ids=["long", "wide"])
def test_a_time_may_lie_in_several_columns(columns, values, tmp_path):
    pd.DataFrame(columns | values).to_csv(tmp_path / "v.csv", index=False)
    readings = lgp.read_readings(tmp_path / "v.csv", lgp.read_network(POINTS))
    assert list(readings.times.strftime("%y%m%d %H%M")) == ["240305 0700", "240305 0730", "240305 0800"]
    assert readings.speed[readings.segments.get_loc("a")].tolist() == [1, 2, 3]


@pytest.mark.parametrize("numbers", [{}, {"OBJECTID": [1, 2, 3]}])
def test_readings_are_not_matched_to_row_numbers_where_a_column_holds_their_ids(numbers):
    roads = POINTS.drop(columns="segment").assign(**numbers)
    speeds = pd.DataFrame({"id": [1, 2, 3] * 2, "time": np.repeat(["2024-03-05 08:00", "2024-03-05 08:05"], 3)})
    speeds["speed"] = 10.0 * speeds["id"]
    assert len(lgp.read_readings(speeds, lgp.read_network(roads.assign(code=[1, 2, 3]))).segments) == 3
    with pytest.raises(lgp.InputError, match="--column segment=code"):
        lgp.fit(roads.assign(code=[3, 1, 2]), lgp.read_readings(speeds), "last-value")


@pytest.mark.parametrize("length", [[63, 252], [315, 315]], ids=["each piece's", "the road's"])
def test_rows_that_share_an_id_and_meet_are_one_road(length):
    lines = ["LINESTRING (9.104 55.3, 9.105 55.3)", "LINESTRING (9.100 55.3, 9.104 55.3)"]
    rows = pd.DataFrame({"segment": "a", "geometry": lines, "length_m": length})
    network = lgp.read_network(rows)
    assert shapely.get_coordinates(network.geometry)[:, 0].tolist() == [9.1, 9.104, 9.105]
    assert network.table["length_m"].item() == 315
    with pytest.raises(lgp.InputError, match="stands for different roads"):
        lgp.read_network(rows.assign(geometry=[lines[0], "LINESTRING (9.105 55.3, 9.104 55.3)"], length_m=63))


@pytest.mark.parametrize("text", ["segment,remark\nc,new\na,old\n", "note;which\nx;c\ny;a\n", "c,1\na,2\n", "c,a\n"])
def test_a_list_of_sensors_may_have_more_columns(text, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    assert list(named_segments(lgp.read_network(POINTS), tmp_path / "s.csv")) == ["c", "a"]


def test_gmns_config_is_read_as_specified(tmp_path):
    files = {
        "config.csv": "dataset_name,long_length,crs,geometry_field_format,version_number\nTown,mile,32619,wkt,0.96\n",
        "node.csv": "node_id,x_coord,y_coord\n1,330000,4690000\n2,330800,4690000\n",
        "link.csv": "link_id,from_node_id,to_node_id,directed,length\n7,1,2,1,0.5\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    network = lgp.read_network(tmp_path)
    assert network.to_geodataframe().total_bounds[0] == pytest.approx(-71.06, abs=0.01)
    assert network.table["length_m"].item() == pytest.approx(804.672)


def test_geofabriks_ways_are_cut_at_junctions_but_not_at_bridges():
    def across(x):
        return shapely.LineString([(x, 55.99), (x, 56), (x, 56.02)])

    street = shapely.LineString([(10, 56), (10.01, 56), (10.02, 56), (10.04, 56)])
    columns = {"osm_id": ["1", "2", "3"], "fclass": "primary", "oneway": "F", "bridge": ["F", "F", "T"]}
    network = lgp.read_network(gpd.GeoDataFrame(columns, geometry=[street, across(10.01), across(10.02)], crs=4326))
    assert list(network.segments) == ["1-1", "1", "2-1", "2", "3"]
    assert nx.number_connected_components(nx.Graph(zip(network.table["from_node"], network.table["to_node"]))) == 2
    # A travel time under the way's id is of the whole way.
    times = pd.DataFrame({"segment": "1", "time": ["2024-03-05 08:00", "2024-03-05 08:05"], "travel_time": 360})
    assert_allclose(lgp.read_readings(times, network).speed, network.table["length_m"][:2].sum() / 100, rtol=1e-5)
