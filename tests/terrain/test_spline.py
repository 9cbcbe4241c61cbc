import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import cbook

import triogram as tg
from tests.reference import assert_close, highs_objective
from triogram._cli import main
from triogram._mesh import sibson

JACKSBORO = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"].astype(float)


def spline(nodes, points, order=(0, 0)):
    where, weights = sibson.evaluation((2, 2), np.array(points), order)
    return (weights * nodes.ravel()[where]).sum(axis=1)


@given(st.integers(0, 1000), st.floats(0.01, 0.99))
def test_element_is_c1_across_cells_and_diagonals(seed, t):
    nodes = np.random.default_rng(seed).normal(size=(3, 3, 3))
    nudge = np.array([1e-9, 2e-9])
    places = np.array([[1, t], [1 + t, 1], [t, t], [t, 1 - t]])
    for order in sibson.VALUE_AND_SLOPES:
        assert spline(nodes, places + nudge, order) == pytest.approx(
            spline(nodes, places - nudge, order), abs=1e-6
        )


@given(st.integers(0, 1000))
def test_element_reproduces_quadratics_and_their_roughness(seed):
    rng = np.random.default_rng(seed)
    a, b, c, d, e, f = rng.normal(size=6)

    def quadratic(x, y):
        return np.stack(
            [
                a + b * x + c * y + d * x * x + e * x * y + f * y * y,
                b + 2 * d * x + e * y,
                c + e * x + 2 * f * y,
            ],
            -1,
        )

    nodes, points = quadratic(*np.indices((3, 3))), rng.uniform(0, 2, (30, 2))
    assert_close(
        np.transpose([spline(nodes, points, order) for order in sibson.VALUE_AND_SLOPES]),
        quadratic(*points.T),
        1e-12,
    )
    assert np.abs(sibson.roughness() @ nodes[:2, :2].ravel()).sum() == pytest.approx(
        2 * (abs(d) + abs(e) + abs(f))
    )


@pytest.mark.parametrize("alpha", [0.05, 0.6])
def test_objective_equals_that_of_highs_with_voids_and_weights(alpha, solver):
    rng, heights = np.random.default_rng(0), JACKSBORO[:17, :21].copy()
    heights[5:11, 3:9], weights = np.nan, rng.uniform(0.5, 2, (17, 21))
    res = tg.fit_terrain(heights, cell=4, alpha=alpha, weights=weights)
    x, y = np.indices(heights.shape).reshape(2, -1)
    data = {"x": x, "y": y, "z": heights.ravel()}
    model = tg.quantreg("z ~ l1spline(x, y, cells=(4, 5), alpha=alpha)", data, weights.ravel())
    expected = highs_objective(model, 0.5, (1 - alpha) / alpha)
    assert res.objective == pytest.approx(2 * alpha * expected, rel=1e-6)
    assert model.fit(solver=solver).objective == pytest.approx(expected, rel=1e-6)


def test_term_works_at_any_quantile_beside_covariates_and_is_saved(ridge, tmp_path):
    model = tg.quantreg("z ~ l1spline(3 * x, y, cells=(5, 4), alpha=0.7) + w + zone", ridge)
    res = model.fit(0.8)
    res.save(tmp_path / "model")
    assert res.objective == pytest.approx(highs_objective(model, 0.8, 3 / 7), rel=1e-6)
    assert res.params["w"] == pytest.approx(0.5, abs=3 * res.bse["w"])
    assert_close(tg.load(tmp_path / "model").predict(ridge), res.fittedvalues)
    assert res.plot().has_data()


def test_roughness_of_the_term_is_the_integral_on_oblong_cells():
    x, y = np.indices((13, 13)).reshape(2, -1) * [[0.5], [0.1]]
    data = {"x": x, "y": y, "z": x * x - x * y + 3 * y * y}
    res = tg.quantreg("z ~ l1spline(x, y, cells=(3, 2), alpha=0.9999)", data).fit()
    assert res.penalty == pytest.approx((2 + 2 + 6) * 6 * 1.2, rel=1e-5)


def test_any_shape_is_padded_and_evaluates_heights_and_slopes():
    res = tg.fit_terrain(heights := JACKSBORO[:30, :43])
    assert res.nodes.shape == (5, 7, 3)
    assert_close(res(*np.indices((30, 43))), res.to_array(), 1e-12)
    assert res.errors["rmse"] == pytest.approx(np.sqrt(np.mean((res.to_array() - heights) ** 2)))
    assert [res(8, 16), *res.slopes(8, 16)] == pytest.approx(res.nodes[1, 2])
    assert res.slopes(3.3, 7.1)[1] == pytest.approx(
        (res(3.3, 7.101) - res(3.3, 7.099)) / 0.002, rel=1e-5
    )
    with pytest.warns(tg.ExtrapolationWarning):
        assert np.isnan(res([[30, 0]])).all()


def test_straight_step_barely_overshoots():
    fitted = tg.fit_terrain(1.0 * (np.indices((33, 81))[1] >= 40)).to_array()
    assert max(fitted.max() - 1, -fitted.min()) < 0.02


def test_tiles_nearly_give_the_whole_fit_and_warn_when_they_do_not():
    heights = JACKSBORO[:97, :129]
    whole, tiled = tg.fit_terrain(heights, 4), tg.fit_terrain(heights, 4, tile=16, overlap=12)
    assert whole.objective <= tiled.objective <= whole.objective * (1 + 1e-4)
    assert 0 < tiled.seams.loc["height", "max"] < 2e-3 * np.ptp(heights)
    assert "not certified" in str(tiled.summary())
    with pytest.warns(tg.SeamWarning, match="larger overlap"):
        tg.fit_terrain(heights, 4, tile=8, overlap=0)


@pytest.mark.filterwarnings("ignore::triogram.SeamWarning")
def test_void_tile_stays_void_and_small_voids_are_bridged(tmp_path):
    heights = JACKSBORO[:65, :97].copy()
    heights[:33, :33] = heights[45:49, 45:49] = heights[:33, 64:] = np.nan
    heights[3, 90] = 500
    res = tg.fit_terrain(np.ma.masked_invalid(heights), 4, tile=8, overlap=1)
    assert np.isnan(res.to_array()[:32, :32]).all()
    assert np.isfinite(res.to_array()[32:]).all()
    res.save(tmp_path / "dem")
    again = tg.load(tmp_path / "dem")
    assert (np.isnan(again.to_array(keep_voids=True)) == np.isnan(heights)).all()
    assert str(again.summary()) == str(res.summary())
    assert (len(res.plot()), again.plot().has_data()) == (2, True)


@pytest.mark.parametrize("heights", [np.full((9, 9), 7.0), 1e9 + np.indices((17, 9))[0]])
def test_plane_is_fitted_exactly(heights):
    assert tg.fit_terrain(heights).errors["max"] < 1e-5


@pytest.mark.parametrize(
    ("heights", "options", "message"),
    [
        (np.ones((9, 9)), {"alpha": 1}, "alpha must be"),
        (np.ones((8, 90)), {}, "smaller than one cell"),
        (np.ones(90), {}, "2-D array"),
        (np.full((9, 9), np.nan), {}, "every pixel is void"),
        (np.full((9, 9), np.inf), {}, "infinite"),
        (np.ones((9, 9)), {"weights": -np.ones((9, 9))}, "weights must"),
        (np.ones((9, 9)), {"client": "localhost"}, "client must be"),
        (np.broadcast_to(1.0, (10**5, 10**5)), {}, r"GB.*tile=50"),
        (__file__, {}, "not a GeoTIFF"),
    ],
    ids=range(9),
)
def test_bad_input_is_named(heights, options, message):
    with pytest.raises(tg.InputError, match=message):
        tg.fit_terrain(heights, **options)


@pytest.mark.parametrize(("driver", "name"), [("GTiff", "dem.tif"), ("AAIGrid", "dem.asc")])
def test_command_keeps_georeferencing_and_nodata(tmp_path, monkeypatch, capsys, driver, name):
    monkeypatch.chdir(tmp_path)
    heights = JACKSBORO[:40, :50].astype(np.int16)
    transform = rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)
    heights[10:14, 20:22] = -9999
    with rasterio.open(
        name, "w", driver, 50, 40, 1, "EPSG:32616", transform, "int16", -9999
    ) as file:
        file.write(heights, 1)
    assert (
        main(
            [
                "terrain",
                name,
                "--tile",
                "4",
                "--overlap",
                "6",
                "-o",
                "out.tif",
                "--plot",
                "out.png",
                "--json",
            ]
        )
        == 0
    )
    expected = tg.fit_terrain(np.where(heights < 0, np.nan, heights))
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(expected.objective)
    with rasterio.open("out.tif") as file:
        assert (file.crs.to_epsg(), file.transform, file.nodata) == (32616, transform, -9999)
        assert_close(file.read(1, masked=True).filled(np.nan), expected.to_array(keep_voids=True))

    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:900])
    assert main(["terrain", name]) == main(["terrain", "out.tif", "-o", "out.tif"]) == 1
    assert (
        pd.Series(capsys.readouterr().err.splitlines())
        .str.contains("not a readable|Will not")
        .all()
    )
