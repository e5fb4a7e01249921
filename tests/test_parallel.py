"""The same results in this process, in local processes and on a Dask cluster of separate processes."""

import os
import signal
import threading
import time

import distributed
import pytest
from pandas.testing import assert_frame_equal
from samples import MATERN, SHORT_CHAINS, SMALL, city, quiet_fit

import bayeslgp as lgp

FIT = {name: value for name, value in SMALL.items() if name != "workers"} | SHORT_CHAINS
EVALUATE = {"every": "6h", "max_points": 60, "clusters": 2}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as opened:
        yield opened


def test_cells_and_chains_of_a_users_declaration_agree_everywhere(client):
    places = {"workers": 1}, {"workers": 2}, {"scheduler": client}, {"scheduler": client.scheduler.address}
    first, *others = (quiet_fit(*city(), MATERN, **FIT, **place) for place in places)
    for other in others:
        assert other.idata.posterior.equals(first.idata.posterior)
        assert_frame_equal(other.predict(), first.predict(), check_exact=True)


@pytest.mark.slow
def test_origins_agree_everywhere_even_if_a_worker_is_lost(client, tmp_path):
    def run(**place):
        result = lgp.evaluate(*city(), "2024-03-12", ["live", MATERN], **EVALUATE, **place)
        return result.predictions.drop(columns="seconds")

    victim, lost_after = next(iter(client.run(os.getpid).values())), []

    def lose_a_worker():
        while not list(tmp_path.glob("origins/*.parquet")):
            time.sleep(0.02)
        os.kill(victim, signal.SIGKILL)
        lost_after.append(len(list(tmp_path.glob("origins/*.parquet"))))

    expected = run(workers=1)
    assert_frame_equal(run(workers=2), expected, check_exact=True)
    threading.Thread(target=lose_a_worker, daemon=True).start()
    assert_frame_equal(run(scheduler=client, out=tmp_path), expected, check_exact=True)
    assert lost_after[0] < 4


def test_workers_and_a_scheduler_exclude_each_other(client):
    with pytest.raises(lgp.InputError, match="Choose one"):
        lgp.fit(*city(), workers=2, scheduler=client)


def test_a_worker_of_another_version_is_refused(client):
    def claim(version):
        import bayeslgp.version

        bayeslgp.version.__version__ = version

    client.run(claim, "0.9")
    try:
        with pytest.raises(lgp.InputError, match=r"A Dask worker has bayeslgp 0\.9\. Install"):
            lgp.fit(*city(), "gp", scheduler=client)
    finally:
        client.run(claim, lgp.__version__)
