"""The field on the road graph, against its dense formula and against the Matérn kernel on a straight road."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import shapely
from numpy.testing import assert_allclose
from samples import SMALL, city

import bayeslgp as lgp
from bayeslgp.data.flow import find_flow, next_sensor
from bayeslgp.data.network import midpoints
from bayeslgp.gp.roads.dissection import Dissection
from bayeslgp.gp.roads.field import RoadCorrelations, RoadGraph

DEGREE = 111_319.5


def roads(*lines, **columns):
    """From lines in metres east and north of a point on the equator."""
    shapes = [shapely.LineString(np.array(line) / DEGREE + [10, 0]) for line in lines]
    return lgp.read_network(pd.DataFrame({"segment": range(len(lines)), "geometry": shapes, **columns}))


def straight(pieces, metres, north=0.0):
    return [[(n * metres, north), ((n + 1) * metres, north)] for n in range(pieces)]


def correlation(network, metres=1000.0):
    every = np.arange(len(network))
    return RoadCorrelations(find_flow(network), metres, midpoints(network), every[::-1]).correlation(every, every)


@pytest.mark.parametrize("metres", [300.0, 5000.0])
def test_it_equals_the_dense_formula(metres):
    network = lgp.simulate_city(400, days=1)[0]
    flow = find_flow(network)
    conductance = flow.metres.power(-1.0).toarray()
    conductance += conductance.T
    inverse = np.linalg.inv(np.diag(flow.length / metres**2 + conductance.sum(axis=1)) - conductance)
    expected = inverse * flow.length @ inverse
    expected /= np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(correlation(network, metres), expected, atol=1e-5)

    graph, rng = RoadGraph(network), np.random.default_rng(0)
    graph.expect([(np.arange(300), np.arange(0, 300, 7))])
    for rows, columns in [(rng.integers(300, size=40), [14, 7, 7]), ([21, 0], rng.integers(300, size=9)), ([350], [3])]:
        found = graph.field(metres).correlation(np.array(rows), np.array(columns))
        assert_allclose(found, expected[np.ix_(rows, columns)], atol=1e-5)


def test_along_a_straight_road_it_is_matern_three_halves():
    apart = np.abs(np.arange(400) - 200) * 50 / 1000
    assert_allclose(correlation(roads(*straight(400, 50)))[200], (1 + apart) * np.exp(-apart), atol=0.005)


def test_cutting_roads_into_pieces_changes_next_to_nothing():
    def cut(line):
        points = np.linspace(*np.array(line, dtype=float), 4)
        return [points[n : n + 2] for n in range(3)]

    lines = [*straight(12, 300), *([(1800, n * 300), (1800, (n + 1) * 300)] for n in range(6))]
    pieces = correlation(roads(*(piece for line in lines for piece in cut(line))), 2000.0)
    assert_allclose(pieces[1::3, 1::3], correlation(roads(*lines), 2000.0), atol=0.015)


def test_a_turn_is_far_and_the_opposite_carriageway_further():
    back = [line[::-1] for line in straight(4, 300, north=15)]
    found = correlation(roads(*straight(4, 300), [(600, 0), (600, -300)], *back))[1]
    assert found[2] > 0.9 > 0.6 > found[4] > 0.01 > np.abs(found[5:]).max()


@pytest.mark.parametrize(("direction", "expected"), [("E", [4, -1, 1]), ("W", [-1, 4, 0])])
def test_points_are_chained_along_their_road_and_direction(direction, expected):
    east = np.array([0, 2000, 100, 1100, 900])
    table = {"lon": 10 + east / DEGREE, "lat": 0.1, "road": list("AABBA"), "direction": direction}
    sensor, metres = next_sensor(find_flow(lgp.read_network(pd.DataFrame(table))).metres, np.arange(5))
    assert list(sensor[[0, 1, 4]]) == expected
    assert metres[4] == pytest.approx(1100 if direction == "E" else 900, rel=0.01)


def test_roads_that_meet_nowhere_are_independent():
    assert_allclose(correlation(roads(*([(0, n * 2000), (500, n * 2000)] for n in range(3)))), np.eye(3), atol=1e-5)


def test_a_range_that_is_not_positive_is_refused():
    model = lgp.Model(lambda i: lgp.Covariance([lgp.Term("a", i.road_field(-900))], i.positive("noise", 3)))
    with pytest.raises(lgp.InputError, match="Give positive metres"):
        lgp.fit(*city(), model, **SMALL)


@pytest.mark.parametrize(("size", "reach"), [(1, 0.1), (300, 0.0), (400, 0.04), (500, 0.1)])
def test_dissection_gives_the_entries_of_the_dense_inverse(size, reach):
    rng = np.random.default_rng(size)
    places, shifts = rng.random((size, 2)), rng.uniform(0.1, 1, (2, size))
    linked = 1.0 * (np.linalg.norm(places[:, None] - places, axis=2) < reach)
    laplacian = np.diag(linked.sum(axis=1)) - linked
    inverses = np.linalg.inv([laplacian + np.diag(shift) for shift in shifts])
    found, (rows, columns) = Dissection(sp.csr_array(laplacian), shifts, places), rng.integers(size, size=(2, 30))
    assert_allclose(found.diagonal(), np.einsum("sii->si", inverses))
    assert_allclose(found.entries(rows, columns), inverses[:, rows[:, None], columns], atol=1e-12)
