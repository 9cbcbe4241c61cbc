"""`map`: its layers, its grid and its covariates."""

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr

import triogram as tg
from tests.landscape import NORTH, UTM, WEST, elevation
from tests.reference import assert_close
from triogram._maps import filling

INNER = WEST + 200, NORTH - 800, WEST + 800, NORTH - 200


def cells(made):
    """The cells that are not blank, with their coordinates."""
    return made.to_xarray().to_dataframe().reset_index().dropna()


def test_layers_are_the_distribution_at_the_centres_in_strips_of_any_size(
    hills, raster, monkeypatch
):
    monkeypatch.setattr(filling, "_CELLS_AT_ONCE", 33)
    made = hills.map({"elev": raster()}, above=[15, 16.5], below=15)
    assert made.layers == [
        "q0.05",
        "q0.5",
        "q0.95",
        "mean",
        "std",
        "above 15",
        "above 16.5",
        "below 15",
    ]
    assert (made.shape, made.bounds, made.crs) == (
        (20, 20),
        (WEST, NORTH - 1000, WEST + 1000, NORTH),
        UTM,
    )
    found = cells(made)
    law = hills.distribution(found.assign(elev=elevation(found["x"], found["y"])))
    assert len(found) > 350
    assert_close(found[made.layers[:3]], law.quantile([0.05, 0.5, 0.95]))
    assert_close(
        found[made.layers[3:]].T, [law.mean(), law.std(), law.sf(15), law.sf(16.5), law.cdf(15)]
    )


@pytest.mark.parametrize(
    ("fit", "layers"),
    [
        (lambda f, d: tg.quantreg(f, d).fit(0.3, 1), ["q0.3"]),
        (lambda f, d: tg.quantreg(f, d).fit([0.2, 0.8], 1), ["q0.2", "q0.8"]),
        (lambda f, d: tg.ols(f, d).fit(1), ["mean"]),
        (lambda f, d: tg.adaptive(f, d, max_vertices=5).fit(), ["mean"]),
    ],
)
def test_other_models_map_what_they_fitted(soil, fit, layers):
    res = fit("z ~ tri(x, y) + elev", soil)
    found = cells(made := res.map({"elev": 130}, resolution=100))
    assert made.layers == layers
    assert_close(found[layers].squeeze(), res.predict(found.assign(elev=130)))
    with pytest.raises(tg.InputError, match="only gam"):
        res.map({"elev": 130}, above=1)
    with pytest.raises(tg.InputError, match="q=0.4 was not fitted"):
        res.map({"elev": 130}, q=0.4)


def test_rasters_may_differ_in_crs_resolution_and_voids_and_be_factors(soil, raster):
    res = tg.ols("z ~ x + y + elev + C(cover)", soil).fit()
    degrees = raster(side=0.001, crs="EPSG:4326", west=-81.005, north=41.565)

    def cover(x, y):
        return np.where(y > NORTH - 400, np.nan, 1 + 2 * (x > WEST + 500))

    covariates = {"cover": raster(cover, "b.tif", side=100, size=10), "elev": degrees}
    for options in {}, {"resolution": 20, "bounds": INNER}:
        found = cells(res.map(covariates, crs=UTM, **options))
        assert found["y"].max() < NORTH - 400 < found["y"].max() + 51
        new = found.assign(
            elev=elevation(found["x"], found["y"]), cover=cover(found["x"], found["y"])
        )
        assert_close(found["mean"], res.predict(new), 1e-5)
    in_degrees = res.map({"elev": degrees, "cover": 2}, crs=UTM)
    assert (in_degrees.crs, in_degrees.shape) == ("EPSG:4326", (20, 20))
    found = cells(in_degrees)
    x, y = np.array(rasterio.warp.transform("EPSG:4326", UTM, found["x"], found["y"]))
    assert_close(found["mean"], res.predict({"x": x, "y": y, "elev": elevation(x, y), "cover": 2}))


def test_dataset_gives_numbers_and_labels_and_an_unknown_level_is_blank(soil):
    res = tg.ols(
        "z ~ tri(x, y) + elev + use", soil.assign(use=np.where(soil["cover"] > 1, "farm", "wood"))
    ).fit(1)
    x, y = WEST + np.array([300, 500, 700]), NORTH - np.array([400, 600])
    use = [["farm", "wood", "lake"]] * 2
    grid = xr.Dataset(
        {"elev": (("x", "y"), [[1, 2], [3, 4], [5, 6]]), "use": (("y", "x"), use)}, {"x": x, "y": y}
    )
    with pytest.warns(tg.TriogramWarning, match="2 cells are blank.*'lake' of use"):
        found = res.map(grid).to_xarray()["mean"]
    assert_close(
        found.sel(x=x[1], y=y[0]), res.predict({"x": x[1], "y": y[0], "elev": 3, "use": "wood"})[0]
    )
    with pytest.raises(tg.InputError, match="does not know the level 'lake'"):
        res.map({"elev": 1, "use": "lake"})


def test_edges_are_on_multiples_of_the_resolution_and_clip_blanks_the_rest(hills):
    bounds = WEST + 213, NORTH - 777, WEST + 790, NORTH - 200
    assert hills.map({"elev": 130}, resolution=25, bounds=bounds).bounds == INNER
    disc = shapely.Point(WEST + 500, NORTH - 500).buffer(200)
    found = cells(hills.map({"elev": 130}, resolution=10, clip=disc))
    assert shapely.contains_xy(disc, found["x"], found["y"]).all()
    assert 100 * len(found) == pytest.approx(disc.area, rel=0.01)


def test_one_warning_counts_the_cells_outside_a_smooth(soil, raster, monkeypatch):
    monkeypatch.setattr(filling, "_CELLS_AT_ONCE", 50)
    res = tg.ols("z ~ tri(x, y) + tv(elev)", soil).fit(1)
    peak = {"elev": raster(lambda x, y: np.where(x > WEST + 500, 999.0, 130))}
    with pytest.warns(
        tg.ExtrapolationWarning, match=r"72 of 144 cells.* of tv\(elev\),.*nearest"
    ) as caught:
        res.map(peak, bounds=INNER)
    assert len(caught) == 1
    assert len(cells(res.map(peak, bounds=INNER, extrapolate="nearest"))) == 144


def test_geotiff_has_a_named_band_for_each_layer_on_the_original_scale(soil, tmp_path):
    res = tg.gam("log(z) ~ tri(x, y)", soil).fit()
    made = res.map(q=0.5, above=16, resolution=100, bounds=INNER, scale="original", crs=UTM)
    made.to_geotiff(tmp_path / "out.tif")
    point = {"x": [WEST + 350], "y": [NORTH - 250]}
    law = res.distribution(point, scale="original")
    with rasterio.open(tmp_path / "out.tif") as file:
        assert (file.descriptions, file.crs) == (("q0.5", "mean", "std", "above 16"), UTM)
        (values,) = file.sample(zip(*point.values(), strict=True))
    assert_close(values, np.ravel([law.quantile(0.5), law.mean(), law.std(), law.sf(16)]))
    assert made.plot("above 16").get_title() == "Chance that z is above 16"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": {"elevation": 1}}, "needs elev at every place"),
        ({"covariates": {"elev": np.ones((3, 3))}}, "does not say where"),
        ({"covariates": {"elev": "none.tif"}}, "No such file"),
        ({"resolution": 0.001}, "the limit is 100,000,000"),
        ({"resolution": -1}, "positive number"),
        ({"bounds": (1, 0, 0, 1)}, "west, south, east, north"),
        ({"bounds": (0, 0, 1, 1)}, "whole map is blank, because none of it is near"),
        ({"above": "high"}, "must be a number"),
    ],
)
def test_bad_request_is_named(hills, options, message):
    with pytest.raises(tg.TriogramError, match=message):
        hills.map(**{"covariates": {"elev": 130}} | options)


def test_older_exports_say_that_other_terms_are_at_their_averages(hills, soil, tmp_path):
    with pytest.warns(tg.TriogramWarning, match=r"at their averages.*map\(\)") as caught:
        hills.to_geotiff(tmp_path / "a.tif", 5, crs=UTM)
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (len(caught), file.descriptions) == (1, ("z (other terms at their averages)",))
    assert hills.plot().get_title() == "Median of z\n(other terms at their averages)"
    alone = tg.quantreg("log(z) ~ tri(x, y)", soil).fit(0.9, 1)
    alone.to_geotiff(tmp_path / "a.tif", 5, crs=UTM)
    assert alone.plot(scale="original").get_title() == "90% quantile of z"


def test_pictures_mark_degrees_and_give_gam_its_band(soil):
    data = soil.assign(lon=-81 + (soil["x"] - WEST) / 500, lat=(soil["y"] - NORTH) / 500 + 1)
    res = tg.gam("z ~ tri(lon, lat, coords='lonlat') + tv(elev)", data).fit()
    surface, curve = res.plot(points=False)
    for ax in surface, res.map({"elev": 130}, resolution=0.1).plot():
        assert ax.xaxis.get_major_formatter()(-80.5) == "80.5° W"
        assert ax.yaxis.get_major_formatter()(-0.5) == "0.5° S"
    assert (
        len(curve.collections),
        len(res.plot("curve", points=False, bands=None).collections),
    ) == (1, 0)
