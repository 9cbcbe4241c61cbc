import os
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster

import triogram as tg
from tests.reference import assert_close
from tests.terrain.test_spline import JACKSBORO
from triogram._io.rasters import Raster
from triogram._tiling.execute import Workers
from triogram._tiling.surface import Tiles

FORMULA = "z ~ tri(x, y, collar=True)"


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def many():
    data = tg.datasets.make_ridge(4000)
    data["w"] = np.random.default_rng(1).normal(size=4000)
    return data.assign(z=data["z"] + data["w"])


@pytest.mark.parametrize(("more", "lam"), [("", 0.3), (" + w", 0.3), (" + w", None)])
def test_tiled_triogram_is_near_the_optimum_and_says_that_it_is_not_certified(
    many, tmp_path, more, lam
):
    model = tg.quantreg(FORMULA + more, many)
    res = model.fit(0.7, lam, tiles=(2, 2))
    whole = model.fit(0.7, res.lam)
    beta = np.append(res.params, res.smooths[0].values)
    r = model.endog - model.design.A @ beta
    assert res.objective == pytest.approx(
        np.maximum(0.7 * r, -0.3 * r).sum() + res.lam / 2 * np.abs(model.design.H @ beta).sum()
    )
    assert whole.objective < res.objective < 1.001 * whole.objective
    assert res.p_lambda == pytest.approx(whole.p_lambda, rel=0.05)
    assert list(res.bse[1:]) == pytest.approx(list(whole.bse[1:]), rel=0.1)
    assert res.seams.loc["height", "max"] < 0.2
    res.save(tmp_path / "model")
    assert not res.converged
    assert "not certified" in str(tg.load(tmp_path / "model").summary())


def test_tiles_hold_similar_numbers_of_clustered_sites():
    houses = tg.datasets.load_lucas().sample(3000, random_state=0)
    surface = tg.quantreg("price ~ tri(x, y, collar=True)", houses)._program.terms[0].space
    tiles = Tiles(
        surface.mesh, surface.projection.forward(houses[["x", "y"]].to_numpy()), (3, 2), 20
    )
    assert list(np.bincount(tiles.owner[surface.site_vertices])) == pytest.approx([500] * 6, abs=3)


def test_narrow_overlap_gets_a_warning(many):
    with pytest.warns(tg.SeamWarning, match="larger overlap"):
        tg.quantreg(FORMULA, many.head(1000)).fit(lam=5, tiles=(3, 3), overlap=1)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("tri(x, y)", "collar=True"),
        ("tri(x, y, collar=True, constraint='convex')", "cannot be tiled"),
        ("tv(x)", "one smooth"),
    ],
)
def test_what_cannot_be_tiled_is_refused(ridge, right, message):
    with pytest.raises(tg.InputError, match=message):
        tg.quantreg(f"z ~ {right}", ridge).fit(lam=1, tiles=(2, 2))


def test_a_task_carries_its_own_window_or_only_a_path(tmp_path):
    np.save(tmp_path / "dem.npy", JACKSBORO)
    window = slice(10, 30), slice(50, 70)
    for source, most in (JACKSBORO, 4000), (tmp_path / "dem.npy", 500):
        sent = pickle.dumps(Raster.of(source).reader(window))
        assert len(sent) < most
        assert (pickle.loads(sent)() == JACKSBORO[window]).all()


def test_cluster_gives_the_local_answers(client, many, tmp_path):
    np.save(tmp_path / "dem.npy", JACKSBORO[:65, :65])
    local = tg.fit_terrain(JACKSBORO[:65, :65], 4, tile=8, overlap=6)
    assert_close(
        tg.fit_terrain(tmp_path / "dem.npy", 4, tile=8, overlap=6, client=client).nodes, local.nodes
    )
    fit = partial(tg.quantreg(FORMULA, many.head(1500)).fit, lam=0.3, tiles=(2, 1))
    assert_close(fit(client=client).fittedvalues, fit().fittedvalues)


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_fit_outlives_a_worker_that_dies(client, tmp_path, monkeypatch, where):
    mark, reader = str(tmp_path / "died"), Raster.reader
    parent = os.getpid()

    def deadly(self, window):
        read = reader(self, window)

        def once():
            if os.getpid() != parent and window[0].start and not os.path.exists(mark):
                Path(mark).touch()
                os._exit(1)
            return read()

        return once

    fit = partial(tg.fit_terrain, JACKSBORO[:65, :65], 4, tile=8, overlap=6)
    expected = fit().nodes
    monkeypatch.setattr(Raster, "reader", deadly)
    assert_close(
        fit(**({"client": client} if where == "cluster" else {"n_jobs": 2})).nodes, expected
    )
    assert os.path.exists(mark)


@pytest.mark.parametrize("where", ["here", "processes", "cluster"])
def test_tile_that_keeps_failing_is_named(client, where):
    workers = {
        "here": Workers(n_jobs=1),
        "processes": Workers(n_jobs=2),
        "cluster": Workers(client),
    }[where]
    failure = partial(os._exit, 1) if where == "processes" else partial(int, "no")
    with pytest.raises(tg.SolverError, match=r"^Tile c failed, so there is no result"):
        dict(
            workers.run(
                lambda k: failure if k == 2 else int, [f"Tile {name}" for name in "abcde"], 0
            )
        )
