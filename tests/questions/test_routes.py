from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from samples import ORIGIN, SMALL, city, fitted

import bayeslgp as lgp

PATH = ["s0", "s1", "s2"]


def test_the_time_is_length_over_jointly_drawn_speed():
    fit = fitted()
    trip = lgp.route(fit, PATH, draws=4000)
    length = fit.network.table.loc[PATH, "length_m"].to_numpy()
    speeds = fit.draw(steps=1, segments=PATH, draws=4000, seed=1).values[..., 0]
    expected = (length / np.maximum(speeds, 3) * 0.06).sum(axis=1)
    assert trip.metres == pytest.approx(length.sum())
    assert [trip.median, *trip.interval(0.8)] == pytest.approx(np.quantile(expected, [0.5, 0.1, 0.9]), rel=0.05)
    assert trip.chance_by(trip.median) == pytest.approx(0.5, abs=0.01)
    assert trip.chance_by(pd.Timestamp(ORIGIN) + pd.Timedelta(minutes=2)) == trip.chance_by(2)


def test_a_route_asks_for_an_unknown_unit():
    fit = lgp.fit(city()[0], replace(city()[1], unit=None), "gp", **SMALL)
    with pytest.raises(lgp.InputError, match="needs the unit"):
        lgp.route(fit, PATH)
    in_km, in_miles = (lgp.route(fit, PATH, unit=unit).median for unit in ("km/h", "mph"))
    assert in_miles == pytest.approx(in_km / 1.609, rel=0.02)


def test_the_fastest_path_is_networkxs():
    fit, network = fitted(), city()[0]
    graph, speed = network.to_networkx(), fit.predict(steps=1).set_index("segment")["mean"]
    for _, _, segment, data in graph.edges(keys=True, data=True):
        data["time"] = data["length_m"] / speed[segment]
    nodes = nx.shortest_path(graph, network.table["from_node"].iloc[0], network.table["to_node"].iloc[20], "time")
    start, end = shapely.get_coordinates(network.geometry[[0, 20]])[[0, -1]]
    assert list(lgp.route(fit, start=start, end=end).segments) == [
        next(iter(graph[a][b])) for a, b in nx.utils.pairwise(nodes)
    ]


def test_the_rush_hour_takes_longer_than_the_night():
    assert lgp.route(fitted(), PATH).median > lgp.route(fitted(), PATH, depart="2024-03-12 23:00").median


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either its segments, or a start and an end"),
        ({"segments": ["s0", "s2"]}, "in the order driven"),
        ({"segments": ["s0", "nowhere"]}, "'nowhere' is not in the network"),
        ({"start": (40, -30), "end": (40.01, -30)}, "Give longitude, then latitude"),
        ({"segments": PATH, "depart": "2024-03-12 07:00"}, "after the origin"),
    ],
)
def test_a_bad_route_is_explained(given, message):
    with pytest.raises(lgp.InputError, match=message):
        lgp.route(fitted(), **given)


@pytest.mark.parametrize("columns", [{}, {"length_m": [500, None]}])
def test_a_route_asks_for_lengths_that_a_network_with_no_places_lacks(columns):
    network = lgp.read_network(pd.DataFrame({"segment": ["s0", "s1"], **columns}))
    with pytest.raises(lgp.InputError, match="lengths of the segments"):
        lgp.route(lgp.fit(network, city()[1], "gp"), ["s0", "s1"])
