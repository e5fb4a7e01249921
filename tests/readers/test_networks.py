"""One small network, saved in many ways."""

import shutil

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import bayeslgp as lgp

ENDS = ["from_lon", "from_lat", "to_lon", "to_lat"]
TABLE = pd.DataFrame(
    [
        ["007", -80.00, 40.40, -79.99, 40.40, 2, "Køge Street"],
        ["107-13", -79.99, 40.40, -79.99, 40.41, 1, "Hill Road"],
        ["c", -79.99, 40.41, -80.00, 40.40, 3, "Hill Road"],
    ],
    columns=["segment", *ENDS, "lanes", "road"],
)
LINES = gpd.GeoDataFrame(
    TABLE.drop(columns=ENDS), geometry=shapely.linestrings(TABLE[ENDS].to_numpy().reshape(3, 2, 2)), crs=4326
)


def graph():
    roads = nx.MultiDiGraph(crs="epsg:4326")
    for number, row in TABLE.iterrows():
        roads.add_node(number, x=row["from_lon"], y=row["from_lat"])
        roads.add_edge(number, (number + 1) % 3, **row.drop(ENDS))
    return roads


def zipped_shapefile(path):
    (folder := path.parent / "parts").mkdir()
    LINES.to_crs(2272).to_file(folder / "roads.shp")
    shutil.make_archive(path.with_suffix(""), "zip", folder)


def in_pieces(line):
    middle = line.interpolate(0.5, normalized=True).coords[0]
    return shapely.force_3d(shapely.MultiLineString([[line.coords[0], middle], [middle, line.coords[1]]]), 9)


WRITERS = {
    "plain.csv": lambda path: TABLE.to_csv(path, index=False),
    "european.csv": lambda path: TABLE.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252"),
    "agency.csv": lambda path: TABLE.set_axis(
        ["TMC", "start_longitude", "start_latitude", "end_longitude", "end_latitude", "ThruLanes", "RoadName"], axis=1
    ).to_csv(path, index=False),
    "wkt.csv": lambda path: LINES.to_wkt().to_csv(path, index=False),
    "periods.csv": lambda path: pd.concat([TABLE.assign(year=2024), TABLE.assign(year=2023, lanes=9)]).to_csv(path),
    "workbook.xlsx": lambda path: TABLE.to_excel(path, index=False),
    "plain.parquet": TABLE.to_parquet,
    "geo.parquet": lambda path: LINES.to_crs(32617).to_parquet(path),
    "roads.geojson": LINES.to_file,
    "windows.geojson": lambda path: path.write_text(LINES.to_json(drop_id=True, ensure_ascii=False), "cp1252"),
    "roads.shp": LINES.to_file,
    "feet.zip": zipped_shapefile,
    "pieces_3d.gpkg": lambda path: LINES.set_geometry(LINES.geometry.map(in_pieces)).to_crs(3857).to_file(path),
    "osmnx.graphml": lambda path: nx.write_graphml(graph(), path),
}


def assert_same_roads(network):
    assert list(network.segments) == list(TABLE["segment"])
    ends = [[*line.coords[0], *line.coords[-1]] for line in network.geometry]
    assert_allclose(ends, TABLE[ENDS], atol=1e-6, rtol=0)
    assert network.table[["lanes", "road"]].to_numpy().tolist() == TABLE[["lanes", "road"]].to_numpy().tolist()
    assert list(network.table["to_node"]) == list(np.roll(network.table["from_node"], -1))


@pytest.mark.parametrize("name", WRITERS)
def test_an_ordinary_file_reads_as_the_tidy_one(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert_same_roads(lgp.read_network(tmp_path / name))


def test_python_objects():
    for source in (TABLE, LINES.to_crs(32617), LINES.set_index("segment"), graph()):
        assert_same_roads(lgp.read_network(source))


def test_projected_coordinates_with_no_system_ask_for_one():
    bare = LINES.to_crs(32617).set_crs(None, allow_override=True)
    with pytest.raises(lgp.InputError, match="Name their system with --crs"):
        lgp.read_network(bare)
    assert_same_roads(lgp.read_network(bare, crs="EPSG:32617"))


def test_swapped_coordinates_are_put_right_where_that_shows():
    west = TABLE.assign(from_lon=TABLE["from_lon"] - 40, to_lon=TABLE["to_lon"] - 40)
    network = lgp.read_network(west.rename(columns=dict(zip(ENDS, ["from_lat", "from_lon", "to_lat", "to_lon"]))))
    assert network.geometry[0].coords[0] == (-120, 40.4)
    assert "swapped" in network.notes[0]


@pytest.mark.parametrize("codes", [["yes", "no", "-1"], [1, 0, -1], ["FT", "B", "TF"], ["True", "False", "reverse"]])
def test_one_way_codes(codes):
    network = lgp.read_network(TABLE.assign(oneway=codes))
    assert list(network.segments) == ["007", "107-13", "c", "107-13:r"]
    assert list(network.table["direction"]) == ["E", "N", "N", "S"]
    assert list(network.table["oneway"]) == ["yes", "no", "yes", "no"]


def test_a_two_way_street_listed_both_ways_is_not_doubled():
    back = TABLE[:1].rename(columns=dict(zip(ENDS, ENDS[2:] + ENDS[:2]))).assign(segment="back")
    assert list(lgp.read_network(pd.concat([TABLE[:1], back]).assign(oneway=False)).segments) == ["007", "back"]


def test_side_information_as_people_write_it():
    messy = {"lanes": ["['3', '2']", "2;3", ""], "maxspeed": ["25 mph", None, "35"], "dir": ["NB", "n", "SOUTHBOUND"]}
    network = lgp.read_network(TABLE.assign(**messy, slope=[1, 2, 4]), features=["slope"])
    assert_allclose(network.table[["lanes", "speed_limit"]], [[2.5, 25], [2.5, np.nan], [np.nan, 35]])
    assert list(network.table["direction"]) == ["N", "N", "S"]
    assert "slope" in network.features


@pytest.mark.parametrize("lengths", [["0.9 km", "1.2km", "n/a"], [900, 1200, np.inf]])
def test_lengths_with_units_or_holes(lengths):
    found = lgp.read_network(TABLE.assign(length=lengths)).table["length_m"]
    assert_allclose(found, [900, 1200, lgp.read_network(TABLE).table.loc["c", "length_m"]])


def test_loops_parallel_roads_islands_and_near_misses():
    extra = [
        ["loop", -80, 40.4, -80, 40.4],
        ["twin", -80.00002, 40.4, -79.99, 40.4],
        ["island", -79.9, 40, -79.9, 40.01],
    ]
    table = lgp.read_network(pd.concat([TABLE, pd.DataFrame(extra, columns=["segment", *ENDS])])).table
    assert table.loc["twin", "from_node"] == table.loc["007", "from_node"] == table.loc["loop", "to_node"]
    assert table.loc["island", "from_degree"] == 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.drop(columns="to_lat"), "Found no to_lat column .* --column ROLE=NAME"),
        (TABLE.assign(segment="a"), "'a' stands for different roads"),
        (TABLE.assign(oneway="sometimes"), "one-way code 'sometimes'"),
        (TABLE.assign(length_m=0.8), "times the length of the lines"),
    ],
)
def test_a_doubtful_network_is_refused(table, message):
    with pytest.raises(lgp.InputError, match=message):
        lgp.read_network(table)


def test_a_shapefile_cut_short_is_refused(tmp_path):
    LINES.to_file(path := tmp_path / "roads.shp")
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(lgp.InputError, match="damaged"):
        lgp.read_network(path)


def test_sensors_are_matched_by_distance_and_heading():
    network = lgp.read_network(TABLE.assign(oneway=["no", "yes", "yes"]))
    places = [["east", -79.995, 40.4001, "EB"], ["west", -79.995, 40.4001, "WB"], ["far", -79.5, 40.0, "NB"]]
    sensors = pd.DataFrame(places, columns=["sensor", "lon", "lat", "direction"])
    matches = lgp.match_sensors(network, sensors)
    assert list(matches["segment"].fillna("")) == ["007", "007:r", ""]
    assert_allclose(matches["distance_m"][:2], 11.1, atol=0.1)

    speeds = pd.DataFrame({"east": 30, "west": 60, "far": 90}, pd.date_range("2024-03-13", periods=3, freq="5min"))
    readings = lgp.read_readings(speeds, network, sensor_locations=sensors)
    assert dict(zip(readings.segments, readings.speed[:, 0])) == {"007": 30, "007:r": 60}
    assert "1 are unmatched (far)" in readings.notes[0]
