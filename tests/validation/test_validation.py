import numpy as np
import pandas as pd
import pytest

import triogram as tg
from tests.gam.samples import wave, waves
from tests.reference import assert_close


@pytest.mark.parametrize(
    ("model", "options", "scores"),
    [
        (tg.gam, {}, ["mae", "rmse", "crps", "coverage"]),
        (tg.quantreg, {"lam": 1}, ["mae", "rmse"]),
        (tg.ols, {"lam": 1, "n_jobs": 2}, ["mae", "rmse"]),
    ],
)
def test_predictions_are_those_of_a_loop_over_the_groups(ridge, model, options, scores):
    data, formula = ridge.set_axis(ridge.index[::-1] * 2), "z ~ tri(x, y) + center(w)"
    checked = tg.cross_validate(model(formula, data, weights="u"), 3, "zone", **options)
    by_hand = pd.concat(
        model(formula, data.drop(rows.index), weights="u").fit(**options).predict(rows, "nearest")
        for _, rows in data.groupby("zone")
    )[data.index]
    assert checked.predictions.index.equals(data.index)
    predicted, is_first = checked.predictions["predicted"], checked.predictions["fold"] == 0
    assert_close(predicted[is_first], by_hand[is_first])
    # The later folds of gam search from the first, and stop at another point near the maximum.
    assert_close(predicted, by_hand, 0.02 if model is tg.gam else 1e-6)
    assert list(checked.scores.index) == scores
    errors = data["z"] - predicted
    mae, mse = (np.average(abs(errors) ** power, weights=data["u"]) for power in (1, 2))
    assert_close(checked.scores[["mae", "rmse"]], [mae, np.sqrt(mse)])


@pytest.mark.parametrize(("model", "options"), [(tg.gam, {}), (tg.ols, {"lam": 1})])
def test_exact_copies_stay_in_one_fold(model, options):
    data = pd.concat([waves(60)] * 2)
    checked = tg.cross_validate(model("z ~ tri(x, y)", data), by="rows", n_jobs=1, **options)
    first, second = checked.predictions["fold"].to_numpy().reshape(2, -1)
    assert first.tolist() == second.tolist() and len(set(first)) == 5


def test_blocks_are_as_wide_as_the_gaps_and_do_not_flatter_clusters():
    rng = np.random.default_rng(0)
    centres = np.indices((5, 5)).reshape(2, -1).T / 4
    x, y = (np.repeat(centres, 8, axis=0) + rng.normal(0, 0.005, (200, 2))).T
    model = tg.ols(
        "z ~ tri(x, y)", {"x": x, "y": y, "z": wave(2 * x, 2 * y) + rng.normal(0, 0.02, 200)}
    )
    blocks, rows = (tg.cross_validate(model, by=by, lam=1e-4) for by in ("blocks", "rows"))
    assert 0.25 < blocks.block_size < 0.25 * np.sqrt(2) and rows.block_size is None
    assert f"{blocks.block_size:.3g}" in repr(blocks)
    assert blocks.scores["mae"] > 5 * rows.scores["mae"]
    assert len(blocks.plot()) == 3


def test_visits_to_a_site_stay_together_and_two_quantiles_give_a_coverage():
    data = pd.concat([waves(60), waves(60).eval("z = z + w / 5")], ignore_index=True)
    model = tg.quantreg("z ~ tri(x, y)", data)
    checked = tg.cross_validate(model, by="sites", coverage=0.5, q=[0.25, 0.5, 0.75], lam=1)
    rows = checked.predictions
    assert (rows["fold"][:60].to_numpy() == rows["fold"][60:]).all()
    assert checked.scores["coverage"] == data["z"].between(rows["lower"], rows["upper"]).mean()


def test_level_in_one_fold_only_is_reported(ridge):
    ridge.loc[0, "zone"] = "lake"
    with pytest.warns(tg.TriogramWarning, match="1 rows have a level"):
        checked = tg.cross_validate(tg.ols("z ~ zone", ridge), by="rows")
    assert checked.predictions["predicted"].isna().tolist() == [True] + [False] * 150


def test_saved_model_is_validated_unless_its_options_are_code(ridge, tmp_path):
    for options in "vertices=20", "vertices=10 + 10":
        tg.ols(f"z ~ tri(x, y, {options})", ridge).fit(1).save(tmp_path / options)
    assert tg.cross_validate(tg.load(tmp_path / "vertices=20").model, lam=1).scores["mae"] < 3
    with pytest.raises(tg.InputError, match="does not evaluate again"):
        tg.cross_validate(tg.load(tmp_path / "vertices=10 + 10").model)


def test_bad_request_is_named(ridge):
    line = tg.ols("z ~ w", ridge)
    for given, options, message in [
        (line.fit(), {}, "pass res.model"),
        (line, {}, "needs the coordinates of a map"),
        (line, {"by": "zone"}, "there are 3"),
    ]:
        with pytest.raises(tg.InputError, match=message):
            tg.cross_validate(given, **options)
