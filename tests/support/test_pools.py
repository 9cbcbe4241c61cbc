import logging
import threading
import time
from functools import partial

import joblib
import numpy as np
import pytest

import triogram as tg
from triogram._support import memory, threads
from triogram._support.parallel import Pool
from triogram._tiling import cluster, execute
from triogram._tiling.execute import Workers

distributed = pytest.importorskip("distributed")


@pytest.fixture
def client():
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as local,
        distributed.Client(local.scheduler_address, timeout=2) as client,
    ):
        client.local = local
        yield client


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing", "sequential", "dask"])
def test_search_gives_the_serial_answer_under_every_joblib_backend(backend, request):
    if backend == "dask":
        request.getfixturevalue("client")
    model = tg.quantreg("z ~ tri(x, y)", tg.datasets.make_ridge(300))
    fit = partial(model.fit, solver="frisch-newton", grid=np.geomspace(0.02, 2, 10))
    expected = fit(n_jobs=1)
    with joblib.parallel_config(backend=backend):
        found = fit(n_jobs=2)
    assert found.lam == expected.lam
    assert (found.fittedvalues == expected.fittedvalues).all()


def test_daemon_fits_tiles_and_searches_by_itself():
    heights = np.random.default_rng(0).normal(size=(17, 17))
    terrain = partial(tg.fit_terrain, heights, cell=4, tile=2, overlap=2, n_jobs=2)
    search = partial(tg.ols("z ~ tri(x, y)", tg.datasets.make_ridge(100)).fit, n_jobs=2)
    run = joblib.Parallel(2, backend="multiprocessing")
    tiled, chosen = run(joblib.delayed(fit)() for fit in (terrain, search))
    assert (tiled.nodes == terrain(n_jobs=1).nodes).all()
    assert chosen.lam == search(n_jobs=1).lam


def test_workers_together_use_no_more_threads_than_n_jobs(client):
    def on_tiles(workers):
        return set(dict(workers.run(lambda k: threads.thread_count, "ab", 0)).values())

    for n_jobs in 1, 2:
        with Pool("", 2, n_jobs) as pool:
            assert pool.map(lambda _: threads.thread_count(), [0, 1]) == [1, 1]
        assert on_tiles(Workers(n_jobs=n_jobs)) == {1}
    assert on_tiles(Workers(client)) == {1}
    with Pool("", 1, 2) as pool:
        assert pool.map(lambda _: threads.thread_count(), [0]) == [min(2, threads.core_count())]


def test_lost_scheduler_is_an_error(client):
    closing = threading.Timer(0.5, client.local.close)
    closing.start()
    with pytest.raises(tg.SolverError, match="scheduler cannot be reached"):
        dict(Workers(client).run(lambda k: partial(time.sleep, 0.1), ["A tile"] * 1000, 0))
    closing.join()


def test_cluster_that_stays_without_workers_is_an_error(client, monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 0.3)
    monkeypatch.setattr(execute, "_SECONDS_BETWEEN_CHECKS", 0.1)
    client.retire_workers(list(client.nthreads()), close_workers=True)
    with pytest.raises(tg.SolverError, match="no worker"):
        dict(Workers(client).run(lambda k: int, ["A tile"], 0))


@pytest.mark.skipif(memory.sys.platform != "linux", reason="cgroups are Linux's")
@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/slurm/job/step", {"slurm/job/memory.max": 5000, "slurm/job/step/memory.max": "max"}),
        ("0::/slurm/job", {"slurm/job/memory.max": 9000, "slurm/memory.max": 5000}),
        ("0::/job", {"job/memory.max": 5000, "other/memory.max": 10}),
        ("5:cpu:/\n4:memory:/slurm/job", {"memory/slurm/job/memory.limit_in_bytes": 5000}),
        ("4:memory:/docker/not-mounted-here", {"memory/memory.limit_in_bytes": 5000}),
        ("unreadable", {"memory.max": 5000}),
    ],
)
def test_tightest_limit_of_nested_cgroups_is_seen(tmp_path, monkeypatch, membership, limits):
    for name, text in (limits | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.memory_limit() == 5000
