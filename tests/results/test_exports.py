import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy.spatial import KDTree

import triogram as tg
from triogram._adaptive.pictures import rao_surface
from triogram._cli import main

UTM, FORMULA = "EPSG:26917", "log(price) ~ tri(geometry)"


@pytest.fixture
def sales():
    """Sales around a lake of radius 2 km."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-4000, 4000, (2, 500))
    price = np.exp(12 + np.abs(x) / 4000 + y / 8000 + rng.normal(0, 0.1, 500))
    points = gpd.points_from_xy(x + 290e3, y + 4610e3)
    frame = gpd.GeoDataFrame({"price": price}, geometry=points, crs=UTM)
    return frame[np.hypot(x, y) > 2000]


@pytest.fixture
def res(sales):
    return tg.quantreg(FORMULA, sales).fit(lam=0.5)


def at(x, y, crs=UTM):
    return gpd.GeoSeries.from_xy(np.ravel(x), np.ravel(y), crs=crs)


def test_geometry_is_its_coordinates_and_its_crs_is_saved(sales, res, tmp_path):
    plain = pd.DataFrame({"price": sales["price"], "x": sales.geometry.x, "y": sales.geometry.y})
    expected = tg.quantreg("log(price) ~ tri(x, y)", plain.set_index(["x", "y"])).fit(lam=0.5)
    res.save(tmp_path / "model")
    again = tg.load(tmp_path / "model")
    assert (again.crs, again.smooths[0].name) == (UTM, "tri(geometry)")
    predicted = again.predict(sales.to_crs(4326).rename_geometry("place"), "nearest")
    assert predicted.to_numpy() == pytest.approx(expected.fittedvalues.to_numpy())
    with pytest.raises(tg.InputError, match="no CRS"):
        again.predict(sales.set_crs(None, allow_override=True))


def test_degrees_mean_lonlat_and_a_domain_is_converted(sales):
    region = gpd.GeoSeries([shapely.box(285e3, 4605e3, 295e3, 4615e3)], crs=UTM)
    fit = tg.quantreg("price ~ tri(geometry, domain=region)", sales.to_crs(4326)).fit(lam=1)
    assert fit.plot().get_aspect() == pytest.approx(1 / np.cos(np.radians(41.61)), rel=1e-3)
    bands = fit.to_geodataframe(reach=np.inf)
    assert bands.to_crs(UTM).area.sum() == pytest.approx(region.area[0], rel=1e-3)
    outline = region.to_crs(4326).to_json()
    fit = tg.quantreg(f"price ~ tri(geometry, domain={outline!r})", sales).fit(lam=1)
    assert fit.smooths[0].vertices.min(axis=0) == pytest.approx([285e3, 4605e3])


@pytest.mark.parametrize(
    ("shape", "words"), [(shapely.box(0, 0, 1, 1), "has a Polygon"), (shapely.Point(), "empty")]
)
def test_other_geometries_are_refused(sales, shape, words):
    sales.loc[sales.index[3], "geometry"] = shape
    with pytest.raises(tg.InputError, match=f"{words}.* row {sales.index[3]}"):
        tg.quantreg(FORMULA, sales)


def test_original_scale_undoes_quantiles_and_refuses_means(sales, res):
    assert res.predict(scale="original").equals(np.exp(res.predict()))
    ends = ["fit", "lower", "upper"]
    logs = res.get_prediction(sales[:5]).summary_frame()[ends]
    found = res.get_prediction(sales[:5], scale="original").summary_frame()[ends]
    pd.testing.assert_frame_equal(found, np.exp(logs))
    for response in "log10(price)", "np.log1p(price)", "sqrt(price)", "log(9000 + price)":
        median = tg.quantreg(f"{response} ~ 1", sales[:51]).fit().predict(scale="original")
        assert median.iloc[0] == pytest.approx(sales["price"][:51].median())
    with pytest.raises(tg.InputError, match="mean"):
        tg.ols(FORMULA, sales).fit(lam=1).predict(scale="original")
    with pytest.raises(tg.InputError, match="single column"):
        tg.quantreg("log(price + price) ~ 1", sales).fit().predict(scale="original")


def test_intervals_and_bands_come_on_the_original_scale(sales, tmp_path):
    sales = sales.assign(east=sales.geometry.x / 1000, north=sales.geometry.y / 1000 - 4610)
    res = tg.quantreg("log(price) ~ tv(east)", sales[::2]).fit([0.25, 0.75], lam=1)
    res.calibrate(sales[1::2], 0.8, "nearest").save(tmp_path / "model")
    intervals = tg.load(tmp_path / "model")
    logs = intervals.predict(sales)
    pd.testing.assert_frame_equal(intervals.predict(sales, scale="original"), np.exp(logs))

    # The curve is the whole model, so its band is the interval of a prediction.
    band = res[0.25].conf_band(size=7, scale="original")
    expected = res[0.25].get_prediction({"east": band.index}, "nearest", scale="original")
    np.testing.assert_allclose(band, expected.summary_frame(), rtol=1e-6)
    np.testing.assert_allclose(band["se"], expected.se, rtol=1e-6)

    with pytest.raises(tg.InputError, match="scale must be one of"):
        intervals.predict(sales, scale="dollars")
    with pytest.raises(tg.InputError, match="mean"):
        tg.ols("log(price) ~ tv(east)", sales).fit(lam=1).conf_band(scale="original")
    varying = tg.quantreg("log(price) ~ tv(east, by=north)", sales).fit(lam=1)
    with pytest.raises(tg.InputError, match="coefficient of north"):
        varying.conf_band(scale="original")


def test_reach_blanks_what_is_far_from_every_site(sales, res):
    near, whole = (res.to_xarray(40, reach=reach).to_series() for reach in (500, np.inf))
    cells = near.index.to_frame()[["x", "y"]]
    distance = KDTree(sales.get_coordinates()).query(cells)[0]
    assert near.equals(whole.where(distance <= 500))
    discs = sales.buffer(500).union_all() & sales.union_all().convex_hull
    assert res.to_geodataframe(reach=500).area.sum() == pytest.approx(discs.area, rel=0.01)
    assert res.to_grid(9).notna().iloc[4, 4]


def test_default_map_leaves_the_lake_blank_and_the_sites_coloured(sales, res):
    paths = res.plot().collections[0].get_paths()
    assert not any(path.contains_point((290e3, 4610e3)) for path in paths)
    assert sales.intersects(res.to_geodataframe().union_all().buffer(1)).all()


def test_bands_and_lines_are_where_the_predictions_say(res):
    levels = [0, 2.5e5, 3e5, np.inf]
    bands = res.to_geodataframe(levels, scale="original")
    inside = res.predict(bands.representative_point(), scale="original")
    assert len(bands) == 3 and inside.between(bands["lower"], bands["upper"]).all()
    (line,) = res.to_geojson([3e5], scale="original")["features"]
    points = at(*np.vstack(line["geometry"]["coordinates"]).T, 4326)
    assert res.predict(points, "nearest", scale="original").to_numpy() == pytest.approx(3e5)


def test_projected_geojson_without_a_crs_warns(sales):
    fit = tg.quantreg("price ~ tri(x, y)", sales.get_coordinates().join(sales["price"])).fit(lam=1)
    with pytest.warns(tg.TriogramWarning, match="longitude and latitude"):
        fit.to_geojson()
    first = fit.to_geojson(crs=UTM)["features"][0]["geometry"]["coordinates"][0][0]
    assert first == pytest.approx([-83.5, 41.6], abs=0.1)


def test_flat_fit_has_no_contours_of_rounding(sales):
    sales["z"] = np.where(np.arange(len(sales)) % 5, 0, 1.0)
    flat = tg.quantreg("z ~ tri(geometry)", sales).fit(lam=5)
    assert flat.to_geojson()["features"] == [] and len(flat.to_geodataframe()) == 1


def test_a_grid_serves_as_data(res):
    grid = res.to_xarray(12, scale="original")
    predicted = res.predict(grid, "nearest", scale="original").to_numpy()
    known = grid.notnull().to_numpy().ravel()
    assert predicted[known] == pytest.approx(grid.to_numpy().ravel()[known])
    assert tg.quantreg("price ~ tri(x, y)", grid).fit(lam=1).crs == UTM


def test_quantiles_show_every_smooth_with_dates_as_dates(ridge):
    ridge["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(1000 * ridge["u"], "D")
    fits = tg.quantreg("z ~ tri(x, y) + tv(day)", ridge).fit([0.25, 0.75], [0.5, 500])
    maps = fits.plot()
    (curves,) = [ax for ax in maps[0].figure.axes if ax.get_xlabel() == "day"]
    assert len(maps) == 2 and "2024" in [one.get_text() for one in curves.get_xticklabels()]
    given = plt.subplots(1, 2)[1]
    assert list(fits.plot(ax=given)) == list(given)


def test_quantiles_return_the_one_axes_of_their_first_curve_as_released(ridge):
    ax = tg.quantreg("z ~ tv(u) + tv(w)", ridge).fit([0.25, 0.75], 1).plot()
    assert [one.get_xlabel() for one in ax.figure.axes] == [ax.get_xlabel(), "w"] == ["u", "w"]


def test_command_writes_a_raster_of_the_predictions(sales, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sales.to_file("sales.gpkg")
    outputs = ["--scale", "original", "--raster", "out.tif", "--save", "model"]
    assert main(["fit", "sales.gpkg", FORMULA, "--q", "0.45,0.5", "--lam", "0.2", *outputs]) == 0
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.descriptions) == (UTM, ("price, q=0.45", "price, q=0.5"))
        rows, columns = np.nonzero(file.read_masks(1))
        rows, columns = rows[::20], columns[::20]
        cells, centres = file.read()[:, rows, columns].T, at(*file.xy(rows, columns))
    expected = tg.load("model").predict(centres, scale="original").to_numpy()
    np.testing.assert_allclose(cells, expected, rtol=1e-6)

    centres[:5].to_crs(4326).get_coordinates().to_csv("new.csv", index=False)
    centres[:5].to_crs(3857).to_file("new.gpkg")
    for source in ["new.csv", "--crs", "EPSG:4326"], ["new.gpkg"]:
        assert main(["predict", "model", *source, "--scale", "original", "-o", "out.gpkg"]) == 0
        np.testing.assert_allclose(gpd.read_file("out.gpkg")["q0.5"], expected[:5, 1], rtol=1e-6)


def test_a_code_like_a_huge_number_is_a_level(ridge):
    ridge["code"] = np.resize(["4e492493924924", "a", "b", "c", "d"], len(ridge))
    assert len(tg.quantreg("z ~ code", ridge).fit().params) == 5


def test_rao_surface_never_joins_candidates_across_an_edge(ridge):
    fit = tg.adaptive("z ~ tri(x, y)", ridge).fit()._fit
    points, triangles = rao_surface(fit, 0, "final", 6)
    (smooth,) = fit.smooths
    faces = shapely.polygons(smooth.space.vertices[smooth.space.triangles])
    pieces = shapely.polygons(points[triangles, :2])
    assert shapely.covers(shapely.buffer(faces, 1e-9)[:, None], pieces).any(axis=0).all()
    assert shapely.area(pieces).sum() == pytest.approx(shapely.area(faces).sum())
