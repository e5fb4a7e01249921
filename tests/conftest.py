import os

# Two test processes share the cores, so neither should start threads of its own.
os.environ.update(MPLBACKEND="agg", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import matplotlib.pyplot as plt
import pytest
from samples import city

from bayeslgp.parallel import collect_garbage_rarely

collect_garbage_rarely()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """The simulated city as two files."""
    network, readings = city()
    folder = tmp_path_factory.mktemp("city")
    network.to_geodataframe()[["road", "road_type", "lanes", "speed_limit", "geometry"]].to_file(folder / "roads.gpkg")
    readings.to_frame().to_parquet(folder / "speeds.parquet")
    return [str(folder / "roads.gpkg"), str(folder / "speeds.parquet")]
