import numpy as np
import pytest

from bayeslgp.data.tiles import tiles


@pytest.mark.parametrize("sensors", [21, 41, 83, 160, 161])
def test_tiles_are_as_few_as_leave_half_of_their_sensors_for_a_margin(sensors):
    rng = np.random.default_rng(sensors)
    sensed = rng.permutation(400)[:sensors]
    found = tiles(rng.random((400, 2)), sensed, most=20)
    assert len(found) == -(-sensors // 10)
    assert sorted(np.concatenate([each.rows for each in found])) == list(range(400))
    for each in found:
        inside = np.intersect1d(sensed, each.rows)
        assert len(inside) <= 10 and len(each.sensors) == 20 and set(inside) <= set(sensed[each.sensors])
