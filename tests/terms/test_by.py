import numpy as np
import pandas as pd
import pytest

import triogram as tg
from tests.reference import assert_close, highs_objective


@pytest.mark.parametrize("model", [tg.quantreg, tg.ols])
@pytest.mark.parametrize(
    ("term", "on_its_mesh"),
    [
        ("tri(x, y, by=zone)", "tri(x, y, vertices=smooth.vertices)"),
        ("tv(u, by=zone, knots=15)", "tv(u, knots=smooth.knots)"),
        ("tv(u, by=zone, period=3, knots=9)", "tv(u, period=3, knots=smooth.knots)"),
        (
            "tv(x, by=zone, constraint='concave')",
            "tv(x, knots=smooth.knots, constraint='concave')",
        ),
    ],
)
def test_factor_gives_the_separate_fits_on_the_same_mesh(ridge, model, term, on_its_mesh):
    options = {"q": 0.37} if model is tg.quantreg else {}
    res = model(f"z ~ {term}", ridge).fit(lam=0.21, **options)
    smooth = res.smooths[0]  # noqa: F841
    total = 0
    for _, own in ridge.groupby("zone"):
        alone = model(f"z ~ {on_its_mesh}", own).fit(lam=0.21, **options)
        assert_close(res.fittedvalues[own.index], alone.fittedvalues, 1e-5)
        total += alone.objective
    assert res.objective == pytest.approx(total, rel=1e-7)


@pytest.mark.parametrize(
    "linear", ["", "+ zone", "- 1", "+ C(zone, Sum)", "+ zone:w", "+ tv(u, by=zone)", "+ tri(x, y)"]
)
def test_each_level_is_centred_and_its_mean_is_in_the_main_effect(ridge, linear):
    res = tg.ols(f"z ~ tri(x, y, by=zone) {linear}", ridge).fit(lam=0.3)
    assert res.params.notna().all()
    assert len([name for name in res.params.index if ":" not in name]) == 3
    for level, own in ridge.groupby("zone"):
        assert res.smooths[0](own["x"], own["y"], by=level).mean() == pytest.approx(0, abs=1e-9)
    assert_close(res.predict(ridge), res.fittedvalues, 1e-9)


def test_main_effect_has_the_errors_of_the_separate_fits(ridge):
    res = tg.ols("z ~ tv(u, by=zone, knots=2) - 1", ridge).fit(lam=1, cov_type="nonrobust")
    groups = ridge.groupby("zone")["z"]
    assert_close(res.params, groups.mean())
    assert_close(res.bse, np.sqrt(res.fidelity / (151 - 6) / groups.size()), 1e-4)


def test_integers_are_a_number_unless_marked_as_a_factor(ridge):
    ridge["k"] = pd.factorize(ridge["zone"], sort=True)[0] + 1
    text = tg.ols("z ~ tv(u, by=zone)", ridge).fit(lam=1)
    marked = tg.ols("z ~ tv(u, by=C(k)) + factor(k)", ridge).fit(lam=1)
    assert_close(marked.predict(ridge[ridge["k"] == 2]), text.fittedvalues[ridge["k"] == 2])
    assert list(marked.smooths[0].levels) == [1, 2, 3]
    assert list(tg.ols("z ~ tv(u, by=k)", ridge).fit(lam=1).params.index) == ["Intercept"]


def test_number_gives_a_varying_coefficient_that_holds_its_main_effect(ridge, solver):
    model = tg.quantreg("z ~ tri(x, y, by=w) + tv(u, by=w, order=0)", ridge)
    res = model.fit(0.3, [0.2, 1], solver)
    assert res.objective == pytest.approx(highs_objective(model, 0.3, [0.2, 1]), rel=1e-7)
    slope = res.smooths[0](ridge["x"], ridge["y"]) + res.smooths[1](ridge["u"])
    assert_close(res.params["Intercept"] + ridge["w"] * slope, res.fittedvalues)
    flat = tg.quantreg("z ~ tri(x, y, by=w)", ridge).fit(0.3, 1e9, solver)
    assert flat.objective == pytest.approx(
        tg.quantreg("z ~ w + w:x + w:y", ridge).fit(0.3).objective
    )
    with pytest.warns(tg.AliasWarning, match=": w\\."):
        tg.quantreg("z ~ tri(x, y, by=w) + w", ridge)


@pytest.mark.parametrize("model", [tg.quantreg, tg.ols])
@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_chosen_coefficient_is_found_in_any_units(model, unit):
    t, w, noise = np.random.default_rng(0).uniform(-1, 1, (3, 400))
    data = {"t": t, "w": w, "z": w * np.abs(3 * t) + noise / 4}
    plain = model("z ~ tv(t, by=w)", data).fit()
    scaled = model("z ~ tv(t, by=w)", data | {"w": unit * w}).fit()
    assert_close(plain.smooths[0](t), np.abs(3 * t), 0.1)
    assert_close(unit * scaled.smooths[0](t), plain.smooths[0](t), 1e-4)


def test_bands_grids_and_plots_come_level_by_level(ridge):
    model = tg.quantreg("z ~ tri(x, y, by=zone) + tv(u, by=zone, knots=8)", ridge)
    res = model.fit(lam=0.5)
    *maps, curves = res.plot(bands="pointwise")
    assert [ax.get_title().splitlines()[0][-12:] for ax in maps] == [
        f"zone is {z}" for z in ("farm", "home", "shop")
    ]
    assert [line.get_label() for line in curves.lines] == ["farm", "home", "shop"]
    assert res.conf_band(size=5).loc["home"].equals(res.conf_band(size=5, by="home"))
    assert not res.to_grid(9, by="shop").equals(res.to_grid(9, by="farm"))
    assert {one["properties"]["by"] for one in res.to_geojson()["features"]} == set(ridge["zone"])
    maps = model.fit([0.3, 0.7], 0.5).plot()
    titled = [ax for ax in maps[0].figure.axes if ax.get_title()]
    assert (len(maps), len(titled)) == (6, 9)  # six maps, and curves by level
    with pytest.raises(tg.InputError, match="by must be one of 'farm', 'home', 'shop'"):
        res.to_grid()


def test_band_of_a_level_is_the_interval_of_its_prediction(ridge):
    res = tg.ols("z ~ tv(u, by=zone, knots=8)", ridge).fit(lam=0.1)
    band = res.conf_band(size=7, by="shop")
    expected = res.get_prediction({"u": band.index, "zone": ["shop"] * 7}).summary_frame()
    assert_close(band[["fit", "se"]], expected[["fit", "se"]], 1e-4)


def test_a_bend_in_one_level_or_in_a_coefficient_is_detected(ridge):
    bend = 3 * np.abs(ridge["u"] - 1.5)
    ridge["noise"] = np.random.default_rng(1).normal(0, 0.3, 151)
    for by, effect in ("zone", ridge["zone"] == "shop"), ("w", ridge["w"]):
        for size, is_rejected in (0, False), (1, True):
            data = ridge.assign(z=size * bend * effect + ridge["noise"])
            tests = tg.quantreg(f"z ~ tv(u, by={by})", data).fit(lam=1).test_smooths()
            assert (tests["pvalue"].item() < 0.01) == is_rejected


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("tri(x, y, by=0 * w + 2)", "by is 2 in every row"),
        ("tv(u, by=same)", "only one level, 'all'"),
        ("tri(x, y, by=rare)", "level 'few' of by has only 2 of the rows.*plane"),
        ("tri(x, y, by=rare == 'few')", "zero in all but 2 of the rows"),
        ("tri(x, y, by=zone, boundary=0)", "cannot take by="),
        ("tv(u, by=zone) + tri(x, y, boundary=0)", "Add '- 1'"),
        ("tri(x, y):w", "give it by="),
    ],
)
def test_unusable_by_gets_an_error_that_names_the_cause(ridge, term, message):
    data = ridge.assign(same="all", rare=["few"] * 2 + ["many"] * 149)
    with pytest.raises(tg.InputError, match=message):
        tg.quantreg(f"z ~ {term}", data)


def test_missing_or_unseen_by(ridge):
    ridge.loc[3, "zone"] = None
    res = tg.ols("z ~ tv(u, by=zone)", ridge).fit(lam=1)
    assert res.nobs == 150
    assert list(res.predict(ridge.loc[2:3]).isna()) == [False, True]
    assert res.predict(ridge.loc[[3]]).isna().all()
    with pytest.raises(tg.InputError, match="'park'"):
        res.predict({"u": [1], "zone": ["park"]})


def test_models_that_make_their_own_mesh_refuse_the_new_terms(ridge):
    for right in "tri(x, y, by=w)", "tri(x, y) + offset(w)", "tri(x, y) + re(zone)":
        with pytest.raises(tg.InputError, match="by=|offset|re\\("):
            tg.adaptive(f"z ~ {right}", ridge)
        with pytest.raises(tg.InputError, match="one surface and nothing else"):
            tg.density(f"~ {right}", ridge)
