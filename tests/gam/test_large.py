"""Large fits: pilots, warm starts, threads and tiles, each against the plain whole fit."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import triogram as tg
from tests.gam.samples import wave
from triogram._gam.engine import tiles
from triogram._gam.families.quantile import selection

FORMULA, QS = "z ~ tri(x, y) + u", [0.1, 0.5, 0.9]


def survey(n, seed=0):
    """A wave and a covariate, with noise that grows to the east and a few wild rows."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, 3)), columns=["x", "y", "u"])
    data["z"] = wave(3 * data["x"], 3 * data["y"]) + 2 * data["u"]
    data["z"] += (0.1 + 0.3 * data["x"]) * rng.normal(size=n) + 100 * (np.arange(n) < 5)
    return data


NEW = survey(2000, 1)[5:]


def gap(one, other):
    """The mean distance between two fits' quantiles, over the width of their band."""
    a, b = (res.predict(NEW, "nearest").to_numpy() for res in (one, other))
    return np.mean(np.abs(a - b) / np.ptp(a, axis=1, keepdims=True))


@pytest.fixture(scope="module")
def whole():
    return tg.gam(FORMULA, survey(3000)).fit(QS)


@pytest.fixture(scope="module")
def tiled(whole):
    return whole.model.fit(QS, tiles=2, overlap=8)


@pytest.mark.parametrize("units", [1, 1e4])
def test_pilot_leads_to_the_same_fit_in_fewer_rounds(monkeypatch, units):
    data = survey(8000)[5:].assign(z=lambda d: units * d["z"])
    model = tg.gam(FORMULA, data, warp=False)
    plain = model.fit(QS)
    monkeypatch.setattr(selection, "_LEAST_PILOT", 3000)
    monkeypatch.setattr(selection, "_PILOT_SHARE", 0.4)
    piloted = model.fit(QS)
    assert gap(plain, piloted) < 0.02
    assert piloted[0.5].iterations < 0.6 * plain[0.5].iterations


def test_pilot_that_lacks_a_level_does_no_harm(monkeypatch):
    data = (
        survey(6005)[5:]
        .reset_index(drop=True)
        .assign(g=lambda d: np.where(d.index < 8, "rare", "usual"))
    )
    monkeypatch.setattr(selection, "_LEAST_PILOT", 700)
    monkeypatch.setattr("triogram._gam.data._WARM_ROWS", 700)
    monkeypatch.setattr(selection, "patches", lambda *_: data.index.to_numpy() >= 5000)
    res = tg.gam(FORMULA + " + g + re(h)", data.assign(h=data.index % 7)).fit()
    assert res.converged
    assert res.params["u"] == pytest.approx(2, abs=0.1)


def test_response_with_a_hot_spot_takes_no_short_cut(monkeypatch):
    data = survey(1500)[5:]
    away = np.hypot(data["x"] - 0.5, data["y"] - 0.5)
    model = tg.gam(FORMULA, data.assign(z=data["z"] + 500 * np.exp(-((away / 0.05) ** 2))))
    plain = model.fit(QS)
    monkeypatch.setattr(selection, "_LEAST_PILOT", 150)
    assert gap(plain, model.fit(QS)) == 0
    monkeypatch.setattr(selection, "_NEARLY_NORMAL", 1)
    assert gap(plain, model.fit(QS)) == 0


def test_second_scale_may_start_from_the_first(monkeypatch):
    model = tg.gam(FORMULA, survey(1500)[5:].eval("z = exp(z / 2)"))
    warm = model.fit(QS)
    monkeypatch.setattr(selection, "_NEARLY_NORMAL", 1)
    plain = model.fit(QS)
    assert plain.is_warped
    assert warm.is_warped
    assert 0 < gap(plain, warm) < 0.02
    assert warm[0.5].iterations < plain[0.5].iterations


def test_threads_change_nothing():
    model = tg.gam(FORMULA, survey(6000))
    assert gap(model.fit(QS, n_jobs=1), model.fit(QS, n_jobs=2)) < 1e-9


def test_fit_is_the_same_if_the_prior_must_share_the_hessians_memory(monkeypatch):
    apart = tg.gam(FORMULA, survey(500)).fit(QS)
    monkeypatch.setattr("triogram._gam.engine.newton._MOST_SIDE_BY_SIDE", 0)
    monkeypatch.delattr("triogram._solvers.normal.Factored.twin")
    assert gap(apart, tg.gam(FORMULA, survey(500)).fit(QS)) < 1e-9


def test_tiles_give_the_whole_fit(whole, tiled):
    assert gap(whole, tiled) < 0.01
    assert tiled.converged
    assert_allclose(tiled[0.5].params, whole[0.5].params, atol=0.005)
    assert_allclose(tiled[0.5].bse, whole[0.5].bse, 0.05)
    assert_allclose(tiled[0.5].penalties["edf"], whole[0.5].penalties["edf"], 0.05, 5)
    assert whole[0.5].seams is None
    assert 0 < tiled[0.5].seams.loc["height", "max"] < 0.05
    assert "in tiles" in str(tiled[0.5].summary())


def test_tiles_survive_saving(tiled, tmp_path):
    tiled.save(tmp_path / "fit")
    loaded = tg.load(tmp_path / "fit")
    assert gap(tiled, loaded) == 0
    pd.testing.assert_frame_equal(loaded[0.5].seams, tiled[0.5].seams)


def test_tiles_take_revisits_weights_offsets_and_zeros():
    rng, sites = np.random.default_rng(0), survey(900)[5:]
    data = pd.concat([sites] * 2, ignore_index=True)
    data["z"] = (data["z"] + rng.normal(0, 0.2, len(data)) - 1).clip(0)
    data["w"] = rng.uniform(0.5, 2, len(data))
    model = tg.gam(FORMULA + " + offset(0.1 * y)", data, weights="w")
    a, b = (model.fit(QS, 2, tiles=k).predict(NEW, "nearest") for k in (None, (2, 1)))
    assert np.abs(a - b).to_numpy().mean() < 0.005


def test_no_worker_gets_more_than_its_tile(whole, monkeypatch):
    shares, solve = [], tiles._solve

    def measured(rows, *others):
        shares.append(rows.n / 3000)
        return solve(rows, *others)

    monkeypatch.setattr(tiles, "_solve", measured)
    whole.model.fit(tiles=2, overlap=8)
    assert 0.25 < max(shares) < 0.5


def test_wide_seams_bring_a_warning(whole, monkeypatch):
    monkeypatch.setattr("triogram._gam.families.quantile.selection.LARGE_SEAM", 0.05)
    with pytest.warns(tg.SeamWarning, match="overlap="):
        whole.model.fit(tiles=3, overlap=1)


def _dies_once(mark, solve, *arguments):
    if not Path(mark).exists():
        Path(mark).touch()
        os._exit(1)
    return solve(*arguments)


def test_tiles_outlive_a_worker_that_dies(whole, tiled, tmp_path, monkeypatch):
    def deadly(function, *arguments):
        return partial(_dies_once, str(tmp_path / "died"), function, *arguments)

    monkeypatch.setattr(tiles, "partial", deadly)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        found = whole.model.fit(QS, tiles=2, overlap=8, client=client)
    assert (tmp_path / "died").exists()
    assert gap(tiled, found) < 1e-9


@pytest.mark.parametrize(
    ("formula", "family", "options", "message"),
    [
        ("z ~ tri(x, y) + tv(u)", "quantile", {"tiles": 2}, "one smooth"),
        ("z ~ tri(x, y, coords='sphere')", "quantile", {"tiles": 2}, "sphere"),
        ("z ~ tri(x, y)", "gaussian", {"tiles": 2}, "default family"),
        ("z ~ tri(x, y)", "quantile", {"tiles": 9}, "too many"),
        ("z ~ tri(x, y)", "quantile", {"client": object()}, "Give tiles="),
    ],
)
def test_what_cannot_be_tiled_is_refused(formula, family, options, message):
    with pytest.raises(tg.InputError, match=message):
        tg.gam(formula, survey(100), family).fit(**options)
