import networkx as nx
import numpy as np
import pandas as pd
import pyproj
from numpy.testing import assert_allclose
from samples import city

import bayeslgp as lgp


def test_graph_features_equal_networkx():
    network = city()[0]
    table, graph = network.table, nx.DiGraph(network.to_networkx())
    betweenness = nx.edge_betweenness_centrality(graph, weight="length_m")
    assert_allclose(table["betweenness"], [betweenness[edge] for edge in zip(table["from_node"], table["to_node"])])
    assert_allclose(table["from_degree"], [graph.degree(node) for node in table["from_node"]])
    assert_allclose(table["to_degree"], [graph.degree(node) for node in table["to_node"]])


def test_what_the_file_lacks_is_derived_in_metres():
    ends = np.array([[10, 56, 10.01, 56], [10.01, 56, 10, 56], [10.01, 56, 10.01, 56.01]])
    frame = pd.DataFrame(ends, columns=["from_lon", "from_lat", "to_lon", "to_lat"]).assign(segment=list("abc"))
    network = lgp.read_network(frame.assign(lanes=2))
    assert_allclose(network.table["length_m"], pyproj.Geod(ellps="WGS84").inv(*ends.T)[2], rtol=1e-5)
    assert list(network.table["direction"]) == ["E", "W", "N"]
    assert list(network.table["oneway"]) == ["no", "no", "yes"]
    assert "lanes" not in network.features
    assert "absent or constant is not used: lanes" in network.notes[-1]


def test_the_simulated_city_has_peaks_night_gaps_and_its_label():
    network, readings = city()
    profile = lgp.window_profile(readings)
    assert profile.loc[:, 460:520].mean(axis=None) < 0.9 * profile.loc[:, 1300:].mean(axis=None)
    gaps = pd.Series(np.isnan(readings.speed).mean(axis=0)).groupby(readings.times.hour).mean()
    assert gaps[2] > 0.3 > 0.05 > gaps[8]
    assert "simulated" in readings.notes[0]
    assert len(network) == 48
    assert 900 < len(lgp.simulate_city(1000, days=1)[0]) < 1100
