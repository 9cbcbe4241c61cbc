"""The multinomial family, with its map, zones, validation and files."""

import pickle

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import statsmodels.api as sm
from scipy.special import softmax

import triogram as tg

NAMES = ["brown earth", "gley", "podzol"]
FORMULA = "soil ~ tri(x, y, vertices=60) + covariates(wet)"


def truth(data):
    return softmax(
        np.column_stack([4 * data["x"] - 2, 1.5 * data["wet"], 2 - 4 * data["y"]]), axis=1
    )


def sample(rows=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((rows, 2)), columns=["x", "y"]).assign(wet=rng.normal(size=rows))
    codes = np.sum(truth(data).cumsum(axis=1) < rng.random((rows, 1)), axis=1)
    return data.assign(soil=np.array(NAMES)[codes])


@pytest.fixture(scope="module")
def res():
    return tg.gam(FORMULA, sample(), "multinomial").fit()


def test_probabilities_are_near_the_truth_and_add_up_to_one(res):
    new = sample(2000, seed=1)
    predicted = res.predict(new, "nearest")
    assert list(predicted) == NAMES == list(res.classes)
    np.testing.assert_allclose(predicted.sum(axis=1), 1)
    assert np.abs(predicted - truth(new)).to_numpy().mean() < 0.055
    np.testing.assert_allclose(predicted.mean(), truth(new).mean(axis=0), atol=0.04)


def test_linear_fit_is_statsmodels_logit_of_each_class_rescaled():
    data = sample()
    res, columns = (
        tg.gam("soil ~ x + wet", data, "multinomial").fit(),
        sm.add_constant(data[["x", "wet"]]),
    )
    logits = {name: sm.Logit(data["soil"] == name, columns).fit(disp=0) for name in NAMES}
    each = pd.DataFrame({name: fit.predict(columns) for name, fit in logits.items()})
    np.testing.assert_allclose(res.predict(), each.div(each.sum(axis=1), axis=0), atol=1e-4)
    np.testing.assert_allclose(res.bse["gley"], logits["gley"].bse, rtol=1e-3)
    assert res.llf == pytest.approx(
        np.log(res.fittedvalues[pd.get_dummies(data["soil"])]).sum().sum()
    )


def test_weights_are_counts_of_rows():
    data = sample(200).assign(count=np.arange(200) % 3 + 1)
    weighted = tg.gam("soil ~ x + wet", data, "multinomial", "count").fit()
    repeated = tg.gam(
        "soil ~ x + wet", data.loc[data.index.repeat(data["count"])], "multinomial"
    ).fit()
    np.testing.assert_allclose(weighted.predict(data), repeated.predict(data), atol=1e-5)


def test_codes_and_ordered_levels_keep_their_type_and_order():
    data = sample(150)
    codes = data.assign(soil=data["soil"].map(dict(zip(NAMES, [30, 4, 12], strict=True))))
    assert list(tg.gam("soil ~ x", codes, "multinomial").fit().predict()) == [4, 12, 30]
    ordered = data.assign(soil=pd.Categorical(data["soil"], ["unused", *NAMES[::-1]]))
    assert list(tg.gam("soil ~ x", ordered, "multinomial").fit().predict()) == NAMES[::-1]


def test_row_with_no_prediction_is_nan(res):
    with pytest.warns(tg.ExtrapolationWarning):
        predicted = res.predict({"x": [0.5, np.nan, 9], "y": [0.5] * 3, "wet": [np.nan, 0, 0]})
    assert predicted.isna().sum(axis=1).tolist() == [0, 3, 3]


def test_map_has_the_likeliest_class_and_its_file_names_the_codes(res, tmp_path):
    made = res.map({"wet": 0}, resolution=0.05)
    assert made.layers == ["class", *(f"probability {name}" for name in NAMES)]
    cells = made.to_xarray().to_dataframe().dropna().reset_index()
    predicted = res.predict(cells.assign(wet=0))
    np.testing.assert_allclose(cells[made.layers[1:]], predicted)
    assert made.to_xarray()["class"].attrs["flag_meanings"] == "brown_earth gley podzol"

    made.to_geotiff(tmp_path / "soil.tif")
    with rasterio.open(tmp_path / "soil.tif") as file:
        assert file.tags(1) == {str(code): name for code, name in enumerate(NAMES)}
    read = tg.extract(tmp_path / "soil.tif", cells[["x", "y"]])["class"]
    assert read.tolist() == predicted.idxmax(axis=1).tolist()


def test_picture_has_a_legend_of_the_classes(res):
    ax = res.map({"wet": 0}, resolution=0.05).plot()
    assert [label.get_text() for label in ax.child_axes[0].get_yticklabels()] == NAMES
    assert len({tuple(colour) for colour in ax.images[0].to_rgba(np.arange(3.0))}) == 3


def test_other_plots_show_each_class(res):
    assert [ax.get_title().partition(":")[0] for ax in res.plot("contour")] == NAMES
    gley = res.plot("covariates").lines[1]
    assert gley.get_label() == "gley" and np.ptp(gley.get_ydata()) > 0.6


def test_shares_of_a_zone_are_its_mean_probabilities_and_hold_the_truth(res):
    zone = res.zonal_stats([shapely.box(0.2, 0.2, 0.8, 0.6)], {"wet": 0}).iloc[0]
    x, y = np.meshgrid(np.linspace(0.203, 0.797, 100), np.linspace(0.202, 0.598, 100))
    points = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "wet": 0})
    shares, lower, upper = (
        zone[[f"share_{k}{end}" for k in NAMES]].to_numpy(float) for end in ("", "_lower", "_upper")
    )
    np.testing.assert_allclose(shares, res.predict(points).mean(), atol=0.002)
    assert shares.sum() == pytest.approx(1)
    np.testing.assert_allclose(truth(points).mean(axis=0), (lower + upper) / 2, atol=0.1)
    assert ((upper - lower > 0.05) & (upper - lower < 0.25)).all()


def test_validation_scores_classes_even_one_that_has_a_single_row():
    data = sample(200)
    data.loc[0, "soil"] = "peat"
    checked = tg.cross_validate(tg.gam("soil ~ x + y + wet", data, "multinomial"), n_jobs=1)
    rows = checked.predictions
    assert rows["observed"].tolist() == data["soil"].tolist()
    assert rows.loc[0, "probability peat"] == 0
    errors = rows.filter(like="probability").to_numpy() - pd.get_dummies(data["soil"]).to_numpy()
    assert checked.scores["brier"] == pytest.approx(np.mean(np.sum(errors**2, axis=1)))
    assert checked.scores["accuracy"] == np.mean(rows["predicted"] == data["soil"]) > 0.55
    assert sum(int(text.get_text() or 0) for text in checked.plot()[0].texts) == 200


def test_saved_and_pickled_fits_are_whole(res, tmp_path):
    res.save(tmp_path / "soil.triogram")
    for again in tg.load(tmp_path / "soil.triogram"), pickle.loads(pickle.dumps(res)):
        pd.testing.assert_frame_equal(again.predict(), res.predict())
        assert again.summary().as_text() == res.summary().as_text()


@pytest.mark.parametrize("family", ["quantile", "gaussian", "binomial", "poisson", "beta"])
def test_text_in_another_family_names_this_one(family):
    with pytest.raises(tg.InputError, match='family="multinomial"'):
        tg.gam("soil ~ x", sample(50), family)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("wet ~ x", "too many to be classes"),
        ("I(0 * x) ~ y", "only one class"),
        ("soil ~ offset(x)", "offset"),
    ],
)
def test_what_is_not_a_model_of_classes_is_refused(formula, message):
    with pytest.raises(tg.InputError, match=message):
        tg.gam(formula, sample(50), "multinomial")


def test_options_for_amounts_are_refused(res):
    with pytest.raises(tg.InputError, match="takes no q"):
        res.map({"wet": 0}, above=1)
