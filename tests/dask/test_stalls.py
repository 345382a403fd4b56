"""A cluster that is there but does no work: paused, scaled to zero, or without its scheduler."""

import contextlib
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster
from servers.deployment import until

import tpaillier as tp
from oracle import assert_same, lloyd

ROWS = np.random.default_rng(5).integers(0, 100, (20, 2))
EXPECTED = lloyd(ROWS.tolist(), ROWS[:2].tolist(), max_iter=3)


def run(cloud, client, timeout=2, progress=None):
    with tp.connect(cloud.config(timeout=timeout, dask={"shard_rows": 5})) as pair:
        options = {"init": [0, 1], "bounds": (0, 100), "labels": True, "max_iter": 3}
        return tp.kmeans(pair, [ROWS], 2, client=client, progress=progress, **options)


@contextlib.contextmanager
def pausing(cloud, nodes):
    """Gives a `progress` that puts these workers over their memory limit, once they hold shards."""
    addresses, paused = [node.address for node in nodes], []

    def limit(fraction, running):
        def apply(dask_worker):
            dask_worker.memory_manager.memory_pause_fraction = fraction

        cloud.client.run(apply, workers=addresses)
        until(lambda: len(cloud.client.sync(cloud.client.scheduler.ncores_running)) == running)

    def progress(now):
        if (now.stage, now.iteration) == ("pass", 2) and not paused:
            paused.append(limit(1e-9, len(cloud.workers) - len(nodes)))

    try:
        yield progress
    finally:
        limit(0.8, len(cloud.workers))
    assert paused


@pytest.mark.slow
def test_a_paused_workers_shards_go_to_the_others(cloud):
    with pausing(cloud, cloud.workers[:1]) as progress:
        assert_same(run(cloud, cloud.client, progress=progress), EXPECTED)
    assert cloud.workers[1].take_events().count("open") == 4


@pytest.mark.slow
def test_a_cluster_that_is_all_paused_is_named(cloud):
    with pausing(cloud, cloud.workers) as progress, pytest.raises(tp.PeerError, match="paused at their memory limit"):
        run(cloud, cloud.client, progress=progress)


@pytest.mark.slow
def test_an_adaptive_cluster_starts_from_no_worker(cloud, tmp_path):
    place = {"host": "127.0.0.1", "protocol": "tcp://", "local_directory": tmp_path}
    pages = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, threads_per_worker=1, **place, **pages) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        with Client(cluster, set_as_default=False) as client:
            assert_same(run(cloud, client, timeout=30), EXPECTED)
            until(lambda: not client.nthreads())


@pytest.mark.slow
def test_a_dead_scheduler_stays_in_the_status_while_the_job_is_tried_again(make_cloud):
    cloud = make_cloud()
    site, (node,) = cloud.site, cloud.add_workers(None)
    site.c1.config = cloud.config(timeout=2, dask={"scheduler": cloud.scheduler.address})
    site.c1.start()
    (node.folder / "hold").touch()
    owner = site.owner(site.upload(site.job()))
    until(lambda: node.read("held"))
    cloud.scheduler.kill()
    until(lambda: "Dask scheduler" in owner.status().detail)
    while site.c1.log.count("held up") < 3:
        assert "Dask scheduler" in owner.status().detail
        time.sleep(0.1)
