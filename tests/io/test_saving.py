import io
import json
import pickle
import zipfile
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import special

import triogram as tg
from tests.data.saved import write
from tests.reference import SAVED


def boxcox(values):
    return 2 * (np.sqrt(values) - 1)


def rewritten(path, change):
    """Apply `change` to the members of a saved file."""
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    members["model.json"] = json.loads(members["model.json"])
    change(members)
    with zipfile.ZipFile(path, "w") as file:
        for name, content in members.items():
            file.writestr(name, json.dumps(content) if name == "model.json" else content)
    return path


@pytest.fixture
def saved(ridge, tmp_path):
    tg.quantreg("z ~ tri(x, y) + w", ridge).fit(lam=0.3).save(path := tmp_path / "model")
    return path


@pytest.mark.filterwarnings("ignore::triogram.SelectionWarning")
@pytest.mark.parametrize(
    "make",
    [
        lambda d: tg.quantreg("z ~ tri(x, y, dummies=20, collar=True) + zone * scale(w)", d).fit(),
        lambda d: tg.quantreg("z ~ tri(x, y, vertices=20) + tv(u, knots=9) + bs(w, df=4)", d).fit(),
        lambda d: tg.quantreg("z ~ tri(x, y, boundary=lambda x, y: x)", d, weights="u").fit(lam=1),
        lambda d: tg.quantreg("z ~ tri(x, y, coords='lonlat') + .", d).fit([0.2, 0.8], 0.3),
        lambda d: tg.quantreg("z ~ tv(x) + w", d).fit(lam=1, cov_type="bootstrap", n_boot=5),
        lambda d: tg.rqss("z ~ qss(cbind(x, y), lambda=.2) + w", 0.4, d, method="lasso", lam=3),
        lambda d: tg.quantreg("z ~ tri(x, y, by=zone) + tv(u, by=w) + offset(u)", d).fit(lam=1),
        lambda d: tg.ols("z ~ tv(u, period=2, by=C(w > 0)) + re(zone)", d).fit(1, "l1"),
        lambda d: tg.ols("z ~ tri(x, y) + C(zone, Treatment('home'))", d).fit(),
    ],
)
def test_saved_or_pickled_model_behaves_as_before(ridge, tmp_path, make):
    ridge.loc[7, "z"] = np.nan
    res, new = make(ridge), ridge.head(7)
    res.save(tmp_path / "model")
    for again in tg.load(tmp_path / "model"), pickle.loads(pickle.dumps(res)):
        assert again.predict(new).equals(res.predict(new))
        assert again.fittedvalues.equals(res.fittedvalues)
        assert str(again.summary()) == str(res.summary())
        assert [ax.get_title() for ax in np.ravel(again.plot())] == [
            ax.get_title() for ax in np.ravel(res.plot())
        ]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"lot {k}" for k in range(151)], name="lot"),
        pd.MultiIndex.from_arrays([np.arange(151) % 3, ["a"] * 151], names=["k", None]),
        pd.date_range("2020-01-01", periods=151, tz="Europe/Paris"),
        pd.period_range("2020-01", periods=151, freq="M"),
        pd.CategoricalIndex(["a", "b", "c"] * 50 + ["a"]),
    ],
)
def test_index_survives_saving(ridge, tmp_path, index):
    tg.quantreg("z ~ w", ridge.set_axis(index)).fit().save(tmp_path / "model")
    if isinstance(index, pd.DatetimeIndex):  # a file has the dates, and not their frequency
        index = pd.DatetimeIndex(index, freq=None)
    pd.testing.assert_index_equal(tg.load(tmp_path / "model").resid.index, index)


def test_intervals_are_saved_and_pickled(ridge, tmp_path):
    fits = tg.quantreg("z ~ tv(x) + w", ridge[:100]).fit([0.2, 0.8], lam=1)
    intervals = fits.calibrate(ridge[100:], 0.8, "nearest")
    intervals.save(tmp_path / "model")
    for again in tg.load(tmp_path / "model"), pickle.loads(pickle.dumps(intervals)):
        assert again.predict(ridge).equals(intervals.predict(ridge))
        assert (again.coverage, again.results.q) == (0.8, [0.2, 0.8])


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda d: tg.adaptive("z ~ tri(x, y) + zone", d, max_vertices=5), {}),
        (lambda d: tg.density("~ tri(x, y, vertices=20)", d), {"lam": 1}),
        (lambda d: tg.quantreg("z ~ tv(x)", d), {"lam": 1}),
    ],
)
def test_unfitted_model_pickles(ridge, make, options):
    model = make(ridge)
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(*(one.fit(**options).predict(ridge) for one in (again, model)))


def test_constants_are_stored_and_functions_must_be_supplied(ridge, tmp_path):
    cut = 1.5  # noqa: F841
    res = tg.quantreg("z ~ I(u > cut) + boxcox(u) + special.expit(w)", ridge).fit()
    res.save(path := tmp_path / "model")
    with pytest.raises(tg.FormulaError, match="functions={'boxcox'"):
        tg.load(path)
    again = tg.load(path, {"boxcox": boxcox, "special.expit": special.expit})
    assert again.predict(ridge).equals(res.predict(ridge))
    assert pickle.loads(pickle.dumps(res)).predict(ridge).equals(res.predict(ridge))
    with pytest.raises(tg.FileFormatError, match="not those of the fit"):
        tg.load(path, {"boxcox": np.log, "special.expit": special.expit})


@pytest.mark.parametrize(
    "term",
    [
        "open({0!r}, 'w')",
        "I(w + open({0!r}, 'w').close())",
        "np.savetxt({0!r}, w)",
        "I(w.to_csv({0!r}))",
        "I([open({0!r}, 'w') for k in w])",
        "I((lambda: w)())",
        "I(w.__class__)",
        """center(w, '"+print(1)+"')""",
        "I(w + 9**9**9**9)",
        "tv(w.pipe(open))",
    ],
)
def test_loading_runs_no_code_from_the_file(saved, tmp_path, term):
    formula = f"z ~ tri(x, y) + {term.format(str(tmp_path / 'mark'))}"
    rewritten(
        saved,
        lambda members: members["model.json"]["state"]["model"]["frame"].update(formula=formula),
    )
    with pytest.raises(tg.FormulaError, match="allowed|too large"):
        tg.load(saved)
    assert not (tmp_path / "mark").exists()


def test_options_of_a_smooth_are_not_evaluated_on_loading(saved):
    formula = "z ~ tri(x, y, dummies=1 / 0) + w"
    rewritten(
        saved,
        lambda members: members["model.json"]["state"]["model"]["frame"].update(formula=formula),
    )
    assert tg.load(saved).model.formula == formula


def pickled_array():
    np.save(stream := io.BytesIO(), np.array([{}], dtype=object))
    return stream.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda members: members["model.json"].update(version=99), "version 99.*Upgrade"),
        (lambda members: members["model.json"].update(kind="other"), "unknown kind"),
        (lambda members: members["model.json"]["state"].pop("fits"), "damaged"),
        (lambda members: members.pop("arrays/3.npy"), "damaged"),
        (lambda members: members.update({"arrays/0.npy": members["arrays/1.npy"]}), "damaged"),
        (lambda members: members.update({"arrays/0.npy": members["arrays/0.npy"][:-8]}), "damaged"),
        (lambda members: members.update({"arrays/0.npy": pickled_array()}), "damaged"),
    ],
)
def test_altered_file_gets_a_clear_error(saved, change, message):
    with pytest.raises(tg.FileFormatError, match=message):
        tg.load(rewritten(saved, change))


def test_cut_corrupted_or_oversized_file_gets_a_clear_error(saved, monkeypatch):
    whole = saved.read_bytes()
    for content in b"", whole[:2000], whole[:900] + bytes(50) + whole[950:], pickle.dumps({}):
        saved.write_bytes(content)
        with pytest.raises(tg.FileFormatError, match="damaged"):
            tg.load(saved)
    saved.write_bytes(whole)
    monkeypatch.setattr("triogram._io.archive.MAX_BYTES", 1000)
    with pytest.raises(tg.FileFormatError, match="too large"):
        tg.load(saved)


def test_failed_save_leaves_the_old_file_and_nothing_else(saved, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("No space left on device")

    before, res = saved.read_bytes(), tg.load(saved)
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        res.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


@pytest.mark.parametrize(
    "path", sorted(SAVED.glob("*/*.triogram")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_file_of_a_released_version_opens_whole(path):
    recorded = json.loads(path.with_name("expected.json").read_text())
    res, expected = tg.load(path), recorded["models"][path.stem]
    found = res.to_array()[5, :3] if path.stem == "terrain" else res.predict(recorded["new"])
    assert list(np.ravel(found)) == pytest.approx(expected["predictions"], rel=1e-9)
    if "bse" in expected:
        # Release 0.1.0 gave the rows with a remote covariate the density of all the others.
        if (path.parent.name, path.stem) == ("v1", "quantreg"):
            fresh = res.model.fit(res.q, np.ravel(res.lam).tolist())
            assert list(res.bse) == pytest.approx(list(fresh.bse), rel=1e-4)
            assert np.ravel(res.bse) == pytest.approx(expected["bse"], rel=0.02)
        elif (path.parent.name, path.stem) == ("v2", "gam"):  # its errors were too small
            fresh = tg.gam(res.model.formula, write.sample(), warp=False).fit(res.q)
            assert np.ravel(res.bse) == pytest.approx(np.ravel(fresh.bse), rel=0.02)
        else:
            assert list(np.ravel(res.bse)) == pytest.approx(expected["bse"], rel=1e-4)
    assert "Results" in str(res.summary())
    assert np.ravel(res.plot())[0].has_data()


def test_gam_of_version_2_keeps_every_method_and_can_be_saved_again(tmp_path):
    old, data = tg.load(SAVED / "v2" / "gam.triogram"), write.sample()
    old.save(tmp_path / "model")
    for res in old, tg.load(tmp_path / "model"):
        one = res[0.2]
        parts = one.smooths[0](data["x"], data["y"]) + one.smooths[1](data["u"])
        added = one.params["Intercept"] + one.params["w"] * data["w"] + parts
        np.testing.assert_allclose(added, one.predict(data))
        assert one.loo_loss == pytest.approx(0.30549201180966773, rel=1e-9)  # as it was saved
        assert "(quantile)" in one.penalties.index[-1]
        assert (one.conf_band()["se"] > 0).all() and (one.get_prediction().se > 0).all()
        assert len(one.test_smooths()) == 2 and len(res.plot("residuals")) == 3
        moves = res.calibrate(folds=2, n_jobs=1)[0.2].predict(data) - one.predict(data)
        assert np.ptp(moves) < 1e-9 < abs(moves[0])
        with pytest.raises(tg.InputError, match=r"res\.model\.fit"):
            res.distribution()
    assert old.model.fit().distribution().std().between(0.5, 3).all()


def test_counts_of_version_2_have_a_distribution():
    res = tg.load(SAVED / "v2" / "counts.triogram")
    np.testing.assert_allclose(res.distribution().mean(), res.fittedvalues)
    assert len(res.plot("residuals")) == 3


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_gam_whose_coefficients_were_altered_gets_a_clear_error(ridge, tmp_path, family):
    res = tg.gam("z ~ w", ridge, family).fit()
    assert res.fittedvalues.notna().all()
    next(iter(res._fit.model.predictors.values())).coefficients[-1] += 1
    res.save(tmp_path / "model")
    with pytest.raises(tg.FileFormatError, match="do not give its fitted values"):
        tg.load(tmp_path / "model")


@pytest.mark.parametrize("name", ["floor", "warped", "tweedie", "censored", "revisits", "changing"])
@pytest.mark.filterwarnings("ignore:The sample is too small")
def test_gam_of_version_3_answers_every_question_and_can_be_saved_again(name, tmp_path):
    old, data = tg.load(SAVED / "v3" / f"{name}.triogram"), write.sample()[:3]
    old.save(tmp_path / "model")
    res = tg.load(tmp_path / "model")
    np.testing.assert_allclose(res.predict(data, "nearest"), old.predict(data, "nearest"))
    released = json.loads((SAVED / "v3" / "params.json").read_text())
    assert list(res.params) == pytest.approx(released[name], rel=1e-9)
    zones, fixed = [shapely.box(0.3, 0.3, 0.6, 0.6)], {"w": 0, "lot": 1}
    for question in (
        lambda: res.distribution(data, "nearest").mean(),
        lambda: res.simulate(data, extrapolate="nearest", of="mean"),
        lambda: res.zonal_stats(zones, fixed, extrapolate="nearest")["total_upper"],
        lambda: res.map(fixed, resolution=0.5).to_xarray()["mean"].mean(),
    ):
        with pytest.warns(tg.TriogramWarning, match="Refit") if name == "floor" else nullcontext():
            assert np.isfinite(question()).all(axis=None)
    assert np.isfinite(res.model.fit().distribution().mean()).all()
