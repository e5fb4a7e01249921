"""Networks whose stated values contradict each other, and each source's own rules."""

import bz2
import json
from itertools import pairwise

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose

import bayeslgp as lgp

X = [4.30, 4.31, 4.33, 4.34, 4.36]
EASTWARDS = shapely.linestrings([[(west, 50.8), (east, 50.8)] for west, east in pairwise(X)])
METRES = np.array([pyproj.Geod(ellps="WGS84").geometry_length(line) for line in EASTWARDS])


def ways(**columns):
    return gpd.GeoDataFrame({"osm_id": list("abcd"), **columns}, geometry=EASTWARDS, crs=4326)


def headings(network):
    return network.table["direction"].to_dict()


@pytest.mark.parametrize(
    ("name", "stated", "note"),
    [
        ("length_m", ways().to_crs(3857).length, "stretches lengths by 1.58"),
        ("Shape_Leng", ways().to_crs(3857).length / 0.3048, "stretches"),
        ("length_m", METRES / 0.3048, "3.28 times"),
        ("length_km", METRES / 1609.344, "0.62 times"),
        ("length_m", METRES * 2, "no winding explains"),
    ],
)
def test_a_length_that_its_line_contradicts(name, stated, note):
    network = lgp.read_network(ways(**{name: stated}))
    assert_allclose(network.table["length_m"], METRES, rtol=1e-4)
    assert note in network.notes[0]


def test_roads_may_wind():
    stated = METRES * [1.02, 1.7, 1.1, 1.3]
    network = lgp.read_network(ways(length_m=stated))
    assert_allclose(network.table["length_m"], stated)
    assert len(network.notes) == 1


@pytest.mark.parametrize("seed", range(8))
def test_parts_in_any_order_join_and_parts_apart_are_named(seed):
    rng = np.random.default_rng(seed)
    parts = [
        shapely.transform(line, lambda points: points + np.array([[2e-5, 0], [0, 0]]))
        for line in EASTWARDS[rng.permutation(4)]
    ]
    parts[1:] = [shapely.reverse(part) if rng.random() < 0.5 else part for part in parts[1:]]
    shapes = [shapely.MultiLineString(parts), shapely.MultiLineString(list(EASTWARDS[[0, 2, 3]]))]
    network = lgp.read_network(gpd.GeoDataFrame({"segment": ["whole", "broken"]}, geometry=shapes, crs=4326))
    assert_allclose(network.table["length_m"], [METRES.sum(), METRES[2:].sum()], atol=2)
    assert headings(network) == {"whole": "E", "broken": "E"}
    assert "parts of 'broken' do not join" in network.notes[0]


def test_rows_of_one_id_that_disagree_are_named():
    table = ways(lanes=2)[:1]
    assert "'a' disagree in 'lanes'" in lgp.read_network(pd.concat([table, table.assign(lanes=3)])).notes[0]


def test_openstreetmaps_tags():
    tags = {"highway": ["motorway", "secondary", "secondary", "cycleway"], "oneway": [None, None, "no", "yes"]}
    tags |= {
        "lanes": ["3", "2", "5", None],
        "lanes:backward": [None, None, "2", None],
        "maxspeed": ["60 mph", "50", None, ""],
    }
    network = lgp.read_network(ways(**tags))
    assert network.table["lanes"].to_dict() == {"a": 3, "b": 1, "c": 3, "b:r": 1, "c:r": 2}
    assert_allclose(network.table["speed_limit"][:2], [96.56, 50], atol=0.01)
    assert network.left_out[["row", "segment"]].to_numpy().tolist() == [[4, "d"]]
    assert "d" in lgp.read_network(ways(**tags), columns={"road_type": ""}).segments


def test_geofabriks_codes():
    network = lgp.read_network(ways(fclass=["trunk", "trunk", "steps", "trunk"], oneway=list("TFFT")))
    assert headings(network) == {"a": "W", "b": "E", "d": "W"}


@pytest.mark.parametrize("name", ["town.osm", "town.osm.bz2"])
def test_an_extract_is_cut_where_roads_meet_but_not_where_a_path_does(name, tmp_path):
    places = [*((x, 50.8) for x in X[:4]), (4.31, 50.81), (4.33, 50.81)]
    nodes = "".join(f'<node id="{n + 1}" lon="{x}" lat="{y}"/>' for n, (x, y) in enumerate(places))
    lines = {7: ([1, 2, 3, 4], {"highway": "motorway"}), 8: ([2, 5], {"highway": "service", "oneway": "-1"})}
    lines |= {9: ([3, 6], {"highway": "path"}), 10: ([5, 6], {"waterway": "ditch"})}
    for way, (members, tags) in lines.items():
        inner = [*(f'<nd ref="{n}"/>' for n in members), *(f'<tag k="{k}" v="{v}"/>' for k, v in tags.items())]
        nodes += f'<way id="{way}">{"".join(inner)}</way>'
    text = f'<?xml version="1.0"?><osm version="0.6">{nodes}</osm>'.encode()
    (tmp_path / name).write_bytes(bz2.compress(text) if name.endswith("bz2") else text)
    network = lgp.read_network(tmp_path / name)
    assert headings(network) == {"7-1": "E", "7-2": "E", "8": "S"}
    assert network.table.loc["8", "to_node"] == network.table.loc["7-2", "from_node"]


def test_an_undirected_graph_keeps_its_true_ends():
    graph = nx.MultiGraph(crs="epsg:4326")
    graph.add_nodes_from((number, {"x": x, "y": 50.8}) for number, x in enumerate(X))
    graph.add_edge(0, 1, **{"from": 1, "to": 0, "oneway": True})
    graph.add_edge(1, 2, oneway=True, geometry=shapely.reverse(EASTWARDS[1]))
    graph.add_edge(2, 3, **{"from": 2, "to": 3, "oneway": True})
    assert headings(lgp.read_network(graph)) == {"1-0-0": "W", "2-1-0": "W", "2-3-0": "E"}
    saved = ways(u=[1, 1, 2, 3], v=[0, 2, 3, 4], **{"from": [0, 1, 2, 3], "to": [1, 2, 3, 4]})
    table = lgp.read_network(saved).table
    assert list(table["to_node"][:-1]) == list(table["from_node"][1:])


@pytest.mark.parametrize("given", ["", "link.csv"])
def test_a_gmns_network(given, tmp_path):
    plane = ways().to_crs(31370)
    ends = np.unique(plane.get_coordinates(), axis=0)
    links = {
        "link_id": ["p", "q", "r", "s"],
        "from_node_id": [1, 1, 2, 3],
        "to_node_id": [0, 2, 3, 4],
        "length": METRES / 1609.344,
    }
    links |= {
        "directed": [1, 0, 1, 1],
        "geometry_id": ["g", "", "", ""],
        "allowed_uses": ["auto", "auto,bike", "", "walk, bike"],
    }
    tables = {"link": links, "node": {"node_id": range(5), "x_coord": ends[:, 0], "y_coord": ends[:, 1]}}
    tables |= {"geometry": {"geometry_id": ["g"], "geometry": [plane.geometry[0].wkt]}}
    for name, columns in (tables | {"config": {"long_length": ["mile"], "crs": ["EPSG:31370"]}}).items():
        pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False)
    network = lgp.read_network(tmp_path / given)
    assert headings(network) == {"p": "W", "q": "E", "r": "E", "q:r": "W"}
    assert_allclose(network.table["length_m"], METRES[[0, 1, 2, 1]])


def test_lists_of_points():
    long = " ".join(f"50.80000,{4.3 + 0.00111 * n:.5f}" for n in range(20))[:254]
    table = pd.DataFrame({"id": ["cut", "short"], "points": [long[:-3].rjust(255), "50.8,4.3; 50.81,4.3"]})
    network = lgp.read_network(table)
    assert network.geometry[0].coords[-1] == (4.31443, 50.8)
    assert "--swap-axes" in network.notes[1]
    assert lgp.read_network(table, swap_axes=True).geometry[1].coords[0] == (50.8, 4.3)


def test_sensors_as_polygons_or_with_no_header(tmp_path):
    loops = ways().set_geometry(shapely.buffer(shapely.centroid(EASTWARDS), 1e-4), crs=4326)
    assert list(lgp.match_sensors(lgp.read_network(ways()), loops)["segment"]) == list("abcd")
    with pytest.raises(lgp.InputError, match=r"polygons .* too large"):
        lgp.read_network(loops.set_geometry(shapely.buffer(EASTWARDS, 0.01), crs=4326))
    (path := tmp_path / "sensors.csv").write_text("s1,-118.25,34.05\ns2,-118.26,34.06\n")
    assert [point.x for point in lgp.read_network(path).geometry] == [-118.25, -118.26]
    path.write_text("s1,50.85,4.35\ns2,50.86,4.36\n")
    with pytest.raises(lgp.InputError, match="no header"):
        lgp.read_network(path)
    assert len(lgp.read_network(path, columns={"segment": "column1", "lat": "column2", "lon": "column3"})) == 2


def test_one_encoding_serves_an_old_network_and_unicode_readings(tmp_path):
    ids = ["Żuraw", "b", "c", "d"]
    (roads := tmp_path / "roads.geojson").write_text(ways(segment=ids).to_json(ensure_ascii=False), "cp1250")
    (speeds := tmp_path / "speeds.csv").write_text("segment,time,speed\nŻuraw,2023-06-14 08:00,50\n", "utf-8")
    assert "not UTF-8 and was read as cp1252" in lgp.read_network(roads).notes[0]
    network = lgp.read_network(roads, encoding="cp1250")
    assert (
        lgp.read_readings(speeds, network, encoding="cp1250", interval=5).segments[0] == network.segments[0] == "Żuraw"
    )


def test_npmrds_counts_lanes_both_ways_and_marks_local_times_as_utc():
    tmcs = pd.DataFrame({"tmc": ["a", "b"], "miles": 1.0, "faciltype": [2, 1], "thrulanes": [4, 2], "tz": "US/Central"})
    network = lgp.read_network(tmcs, columns={"geometry": ""})
    assert network.table["lanes"].tolist() == [2, 2]
    for first in ("2024-01-08 00:00", "2024-01-08 06:00"):
        stamps = pd.date_range(first, periods=96, freq="15min").strftime("%Y-%m-%dT%H:%M:%SZ")
        rows = pd.DataFrame(
            {"tmc_code": "a", "measurement_tstamp": stamps, "average_speed": 20, "travel_time_seconds": 60}
        )
        readings = lgp.read_readings(rows, network)
        assert readings.times[0] == pd.Timestamp("2024-01-08")
        assert readings.speed == pytest.approx(60)


def test_a_pems_stations_road_is_its_freeway():
    stations = pd.DataFrame({"ID": [1, 2], "Fwy": 5, "Latitude": [34, 34.1], "Longitude": -118, "Name": ["ELM", "OAK"]})
    assert lgp.read_network(stations).table["road"].tolist() == ["5", "5"]


def test_an_osm_files_nodes_may_come_in_any_order(tmp_path):
    nodes = "".join(f'<node id="{n}" lat="56" lon="{10 - n / 100}"/>' for n in (-1, -3, -2))
    way = '<way id="7"><nd ref="-1"/><nd ref="-2"/><nd ref="-3"/><tag k="highway" v="primary"/></way>'
    (tmp_path / "a.osm").write_text(f'<?xml version="1.0"?><osm version="0.6">{nodes}{way}</osm>')
    assert list(lgp.read_network(tmp_path / "a.osm").segments) == ["7", "7:r"]


@pytest.mark.parametrize("written", [lambda cell: cell, json.dumps], ids=["nested", "json"])
def test_overtures_rules_give_directions_limits_and_names(written):
    def denied(**when):
        return [{"access_type": "denied", "when": when}]

    roads = pd.DataFrame({"id": list("abcde"), "subtype": [*4 * ["road"], "rail"], "connectors": "[]"})
    roads["class"] = ["primary", "primary", "residential", "footway", "tram"]
    roads["geometry"] = [f"LINESTRING ({10 + n / 100} 56, {10.01 + n / 100} 56)" for n in range(5)]
    rules = [
        denied(heading="backward"),
        denied(heading="forward"),
        denied(heading="backward", mode=["hgv"]),
        None,
        None,
    ]
    roads["access_restrictions"] = [each and written(each) for each in rules]
    roads["speed_limits"] = [written([{"max_speed": {"value": 30 + n, "unit": "mph"}}]) for n in range(5)]
    roads["names"] = [written({"primary": "Elm"})] * 5
    table = lgp.read_network(roads).table
    assert table["direction"].to_dict() == {"a": "E", "b": "W", "c": "E", "c:r": "W"}
    assert table["speed_limit"].tolist() == [30, 31, 32, 32]
    assert set(table["road"]) == {"Elm"}


def test_a_full_timestamp_outranks_a_column_of_hours():
    times = pd.date_range("2024-03-05 07:00", periods=8, freq="15min")
    rows = pd.DataFrame({"segment": "a", "seen": times, "date": "2024-03-05", "hour": times.hour, "speed": 50})
    assert lgp.read_readings(rows).times.equals(times.as_unit("s"))


def test_a_files_own_unit_is_converted_to_the_one_that_is_wanted(tmp_path):
    (tmp_path / "1.csv").write_text("segment,time,speed_kmh\na,2024-03-05 08:00,80.4672\n")
    (tmp_path / "2.csv").write_text("segment,time,speed\na,2024-03-05 08:05,50 mph\n")
    assert lgp.read_readings(tmp_path).speed == pytest.approx(80.4672)
    assert lgp.read_readings(tmp_path, unit="mph").speed == pytest.approx(50)
