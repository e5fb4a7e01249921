"""What a map's colours say of its values."""

import numpy as np
import pandas as pd
import pytest
from samples import city

import bayeslgp as lgp


def coloured_roads(limits):
    network = city()[0]
    speeds = pd.Series(np.random.default_rng(0).permutation(np.linspace(10, 70, len(network))), network.segments)
    return lgp.plots.speed_map(network, speeds, limits=limits).axes[0].collections[-1]


@pytest.mark.parametrize(
    ("limits", "ends"), [(None, "both"), ((10, 70), "neither"), ((20, 70), "min"), ((0, 60), "max")]
)
def test_the_colour_bar_is_pointed_where_values_go_beyond_it(limits, ends):
    assert coloured_roads(limits).colorbar.extend == ends


def test_the_slowest_roads_are_drawn_last():
    assert (np.diff(coloured_roads(None).get_array()) < 0).all()
