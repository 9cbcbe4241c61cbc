import numpy as np
import pandas as pd
import pytest

import triogram as tg
from tests.reference import assert_close

OUTSIDE = pd.DataFrame({"x": [0.5, 2, 0.5], "y": [0.5, 0.5, -1], "u": [1, 1, 5]}, list("abc"))


@pytest.fixture
def planar():
    x, y = np.indices((5, 5)).reshape(2, -1) / 4
    u = np.arange(25) * 7 % 25 / 12
    data = {"x": x, "y": y, "u": u, "z": 1 + 2 * x - y + 3 * u}
    return tg.quantreg("z ~ tri(x, y) + tv(u)", data).fit(lam=1)


def test_outside_the_domain_is_nan_with_one_warning_or_an_error(planar):
    with pytest.warns(tg.ExtrapolationWarning, match="2 of 3 points") as caught:
        assert_close(planar.predict(OUTSIDE), [4.5, np.nan, np.nan])
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.raises(tg.InputError, match="2 of 3 points"):
        planar.predict(OUTSIDE, extrapolate="raise")


def test_nearest_holds_the_edge_value_and_linear_continues_a_plane(planar):
    assert_close(planar.predict(OUTSIDE, "nearest"), [4.5, 5.5, 8])
    assert_close(planar.predict(OUTSIDE, "linear"), [4.5, 7.5, 18])


def test_smooth_is_callable_on_any_shape(planar):
    surface = planar.smooths["tri(x, y)"]
    assert_close(surface(surface.vertices), surface.values)
    assert surface(np.zeros((2, 1)), [0, 0.5, np.nan]).shape == (2, 3)
    assert surface(1, 0) == pytest.approx(1.5)


def test_grid_and_contours_agree_with_predictions(ridge):
    res = tg.quantreg("z ~ tri(x, y) + w", ridge).fit(lam=0.3)
    grid = res.to_grid((20, 30))
    cell = {"x": grid.columns[11], "y": grid.index[7], "w": ridge["w"].mean()}
    assert grid.shape == (20, 30)
    assert grid.iloc[7, 11] == pytest.approx(res.predict(cell).item())
    assert np.isnan(grid.iloc[0, 0])
    features = res.to_geojson([4, 8, 1000])["features"]
    assert [feature["properties"]["level"] for feature in features] == [4, 8]
    x, y = np.vstack(features[1]["geometry"]["coordinates"]).T
    assert_close(res.predict({"x": x, "y": y, "w": cell["w"]}), np.full(len(x), 8))


def test_quantiles_are_the_single_fits_and_never_cross(ridge):
    model = tg.quantreg("z ~ tri(x, y) + w", ridge)
    res, raw = (model.fit([0.55, 0.45, 0.5], 0.1, noncrossing=flag) for flag in (True, False))
    assert_close(res.params[0.45], model.fit(0.45, 0.1).params)
    assert_close(raw.predict(ridge)[0.55], res[0.55].fittedvalues)
    assert np.diff(raw.predict(ridge)).min() < -1e-3
    assert np.diff(res.predict(ridge)).min() >= 0
    assert list(res.summary().tables[1]) == ["τ = 0.45", "τ = 0.5", "τ = 0.55"]


def test_calibrated_intervals_cover_new_observations():
    train, held_out, test = (tg.datasets.make_ridge(n, "mixture", n) for n in (200, 3000, 10_000))
    res = tg.quantreg("z ~ tri(x, y)", train).fit([0.25, 0.75], 0.1)
    band = res.calibrate(held_out, 0.9, extrapolate="nearest").predict(test)
    assert test["z"].between(band["lower"], band["upper"]).mean() == pytest.approx(0.9, abs=0.015)
    with pytest.raises(tg.InputError, match="at least 9 usable"):
        res.calibrate(train.head(8), 0.9)
