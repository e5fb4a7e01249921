import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import NMF

import bayeslgp as lgp
from bayeslgp.data.tiles import TILE_SENSORS, tiles
from bayeslgp.models.nmf import Factorization, choose_clusters
from bayeslgp.models.paper.partition import grid_partition, labels_of, nmf_partition


def speeds(seed, rank=3, gaps=0.0):
    """A noisy low-rank matrix whose readings average 30, the scale on which the loss is reported."""
    rng = np.random.default_rng(seed)
    matrix = rng.random((60, rank)) ** 3 @ rng.random((rank, 50)) ** 3 + 0.02 * rng.random((60, 50))
    matrix[rng.random(matrix.shape) < gaps] = np.nan
    return matrix * 30 / np.nanmean(matrix)


def loss(matrix, W, H, penalty):
    return 0.5 * np.nansum((matrix - W @ H) ** 2) + penalty * (W.sum() + H.sum())


@pytest.mark.parametrize("seed", range(10))
def test_the_loss_never_rises_and_covers_observed_entries_only(seed):
    matrix = speeds(seed, gaps=seed / 12)
    found = lgp.factorize(matrix, 1 + seed % 5, tolerance=0, seed=seed)
    assert (np.diff(found.loss) <= 1e-9 * found.loss[0]).all()
    assert_allclose(found.loss[-1], loss(matrix, found.W, found.H, 100))
    assert min(found.W.min(), found.H.min()) >= 0


@pytest.mark.parametrize("penalty", [0.0, 100.0])
@pytest.mark.parametrize("clusters", [1, 2, 5])
def test_nor_does_it_rise_on_a_matrix_large_enough_for_single_precision(clusters, penalty):
    matrix = np.block([[speeds(8 * row + column, gaps=0.3) for column in range(6)] for row in range(8)])
    found = lgp.factorize(matrix, clusters, penalty=penalty, tolerance=0)
    assert (np.diff(found.loss) <= 1e-7 * found.loss[0]).all()
    assert_allclose(found.loss[-1], loss(matrix, found.W, found.H, penalty), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:Maximum number of iterations")
@pytest.mark.parametrize("penalty", [0.0, 100.0])
@pytest.mark.parametrize("seed", range(4))
def test_the_loss_is_as_low_as_scikit_learns(seed, penalty):
    matrix = speeds(seed)
    peer = NMF(3, solver="cd", alpha_W=penalty / 50, alpha_H=penalty / 60, l1_ratio=1, max_iter=1000, tol=1e-9)
    theirs = loss(matrix, peer.fit_transform(matrix), peer.components_, penalty)
    assert lgp.factorize(matrix, 3, penalty=penalty, iterations=1000, tolerance=0).loss[-1] <= theirs * (1 + 1e-4)


def test_the_unit_of_speed_does_not_change_the_factors():
    kmh, mph = (lgp.factorize(speeds(0, gaps=0.3) * factor, 3) for factor in (1.609, 1))
    assert_allclose(kmh.W, mph.W * np.sqrt(1.609), atol=1e-8)


def test_cross_validation_finds_the_rank():
    assert choose_clusters(lgp.explained_variance(speeds(1, rank=3, gaps=0.2), max_clusters=6)) == 3


def test_labels_are_drawn_in_proportion_to_the_factor():
    factor, rng = np.tile([1.0, 3.0, 0.0], (20_000, 1)), np.random.default_rng(0)
    assert_allclose(
        np.bincount(labels_of(factor, np.eye(3), "draw", rng), minlength=3) / 20_000, [0.25, 0.75, 0], atol=0.01
    )
    assert (labels_of(factor, np.eye(3), "argmax", rng) == 1).all()


def test_unsensed_segments_and_silent_slots_take_the_nearest_label():
    W, H = np.array([[1.0, 0], [0, 1], [0, 0]]), np.array([[1.0, 0, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0]])
    features = np.array([[0.0], [10], [9], [1], [6]])
    found = nmf_partition(Factorization(W, H, np.zeros(1)), np.arange(3), features, "argmax", 0)
    assert_array_equal(found.segment, [0, 1, 1, 0, 1])
    assert_array_equal(found.slot[[0, 2, 3, 5]], [0, 1, 1, 0])


def test_the_grid_has_equal_boxes_and_no_split_in_time():
    found = grid_partition(np.array([[1.0, 1], [9, 1], [1, 9], [10, 10]]), np.array([[0.0, 0], [10, 10]]), 2, 5)
    assert_array_equal(found.segment, [0, 2, 1, 3])
    assert not found.slot.any()


def test_tiles_hold_each_segment_once_with_its_own_sensor():
    places, sensed = np.random.default_rng(0).random((5000, 2)), np.arange(0, 5000, 4)
    found = tiles(places, sensed)
    assert_array_equal(np.sort(np.concatenate([tile.rows for tile in found])), np.arange(5000))
    for tile in found:
        assert len(tile.sensors) == TILE_SENSORS
        assert set(tile.rows) & set(sensed) <= set(sensed[tile.sensors])
