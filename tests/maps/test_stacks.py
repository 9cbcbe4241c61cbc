"""Stacks of rasters, their values at points, and pixels that are not plain measurements."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

import triogram as tg
from triogram._cli import main

WEST, SOUTH, CRS = 180_000, 330_000, "EPSG:28992"
EAST, NORTH = np.meshgrid(np.arange(10, 1000, 20.0), np.arange(990, 0, -20.0))
COVER = np.where(EAST < 500, 11, 41).astype("uint8")
ZONE = [shapely.box(WEST + 200, SOUTH + 200, WEST + 800, SOUTH + 800)]


def write(path, *bands, names=(), **options):
    place = {"crs": CRS, "transform": rasterio.Affine(20, 0, WEST, 0, -20, SOUTH + 1000)}
    with rasterio.open(
        path, "w", "GTiff", 50, 50, len(bands), dtype=bands[0].dtype, **place, **options
    ) as file:
        file.write(np.array(bands))
        for band, name in enumerate(names, 1):
            file.set_band_description(band, name)
    return path


def labelled(values, **attrs):
    return xr.DataArray(values, {"y": SOUTH + NORTH[:, 0], "x": WEST + EAST[0]}, attrs=attrs)


@pytest.fixture
def sites():
    east, north = np.random.default_rng(0).uniform(10, 990, (2, 120))
    return pd.DataFrame({"x": WEST + east, "y": SOUTH + north})


def echo(formula, sites, **columns):
    """Fit a response that the formula can repeat exactly."""
    return tg.gam(f"z ~ x + y + {formula}", sites.assign(**columns), "gaussian").fit()


@pytest.mark.parametrize("form", ["folder", "list", "bands", "dict", "Dataset"])
def test_every_form_of_stack_gives_the_same_columns_and_map(form, sites, tmp_path):
    a, b = EAST + 2 * NORTH, EAST * NORTH / 1000  # interpolation is exact for both
    (folder := tmp_path / "stack").mkdir()
    (folder / "notes.txt").write_text("Not a raster.")
    files = [write(folder / f"{k}.tif", v, names=["Band 1"]) for k, v in (("a", a), ("b", b))]
    stack = {
        "folder": folder,
        "list": files,
        "bands": str(write(tmp_path / "both.tif", a, b, names="ab")),
        "dict": dict(zip("ab", files, strict=True)),
        "Dataset": xr.Dataset({"a": labelled(a), "b": labelled(b)}),
    }[form]
    table = tg.extract(stack, sites)
    east, north = sites["x"] - WEST, sites["y"] - SOUTH
    np.testing.assert_allclose(table[["a", "b"]].T, [east + 2 * north, east * north / 1000])
    assert list(sites) == ["x", "y"]
    mean = echo("b", table, z=table["b"]).map(stack).to_xarray()["mean"]
    np.testing.assert_allclose(mean[::-1], b, atol=1e-3)
    res = tg.gam("z ~ tri(x, y) + a", table.assign(z=np.sin(east / 200) + np.cos(north))).fit()
    ours, expected = (res.suggest_sites(2, given)[["x", "y"]] for given in (stack, {"a": files[0]}))
    np.testing.assert_allclose(ours, expected)


def test_points_are_converted_to_the_crs_of_the_raster(sites, tmp_path):
    path = write(tmp_path / "east.tif", EAST)
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(sites["x"], sites["y"], crs=CRS))
    points = points.to_crs(4326).set_axis(sites.index[::-1] // 2)
    degrees = pd.DataFrame({"lon": points.geometry.x, "lat": points.geometry.y})
    named = degrees.set_axis(["p", "q"], axis=1)
    assert tg.extract(path, points).crs == points.crs
    for found in (
        tg.extract(path, points),
        tg.extract(path, degrees),
        tg.extract(path, named, coords=("p", "q"), crs=4326),
    ):
        np.testing.assert_allclose(found["east"], sites["x"] - WEST, atol=0.01)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(east=1), {}, "already has the column 'east'"),
        (lambda d: d - 1e5, {}, "No point has a value"),
        (lambda d: d.set_axis(["p", "q"], axis=1), {}, "Name them, as in coords="),
        (lambda d: d, {"factors": ["est"]}, "no layer. Did you mean 'east'"),
        (lambda d: d, {"coords": "xy"}, "must name two columns"),
    ],
)
def test_extract_names_a_mistake(change, options, message, sites, tmp_path):
    with pytest.raises(tg.InputError, match=message):
        tg.extract(write(tmp_path / "east.tif", EAST), change(sites), **options)


def test_layer_of_one_map_is_a_raster_for_another(sites):
    first = echo("b", sites, b=sites["x"] % 7, z=sites["x"] % 7).map({"b": labelled(EAST / 150)})
    found = tg.extract({"made": (first, "mean")}, sites)["made"]
    np.testing.assert_allclose(found, (sites["x"] - WEST) / 150, atol=1e-3)


def classes(form, folder):
    if form == "flags":
        return labelled(COVER, flag_values=[11, 21, 41], flag_meanings="water town forest")
    path = write(folder / "cover.tif", COVER)
    if form == "palette":
        with rasterio.open(path, "r+") as file:
            file.write_colormap(1, {11: (0, 0, 255), 41: (0, 99, 0)})
    if form == "names":
        names = {11: "water", 21: "town", 41: "forest"}
        listed = "".join(f"<Category>{names.get(k, '')}</Category>" for k in range(42))
        band = f'<PAMRasterBand band="1"><CategoryNames>{listed}</CategoryNames></PAMRasterBand>'
        Path(f"{path}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    return path


@pytest.mark.parametrize("form", ["listed", "palette", "names", "flags"])
def test_classes_are_extracted_as_categories_and_mapped_again(form, sites, tmp_path):
    stack = {"cover": classes(form, tmp_path)}
    table = tg.extract(stack, sites, factors=["cover"] * (form == "listed"))
    labels = (11, 41) if form in ("listed", "palette") else ("water", "forest")
    is_east = sites["x"] > WEST + 500
    assert table["cover"].dtype == "category"
    assert table["cover"].tolist() == [labels[k] for k in is_east.astype(int)]
    mean = echo("cover", table, z=10 * is_east).map(stack, resolution=10).to_xarray()["mean"]
    assert abs(mean - 10 * (mean["x"] > WEST + 500)).max() < 1e-3


@pytest.mark.parametrize("term", ["I(cover == 41)", "I(11 != cover)", "I(cover.isin([41]))"])
def test_codes_that_a_formula_tests_are_not_interpolated(term, sites):
    codes = np.random.default_rng(1).choice([11, 41], (50, 50))
    cover = np.resize([11, 41], len(sites))
    fit = echo(term, sites, cover=cover, z=10 * (cover == 41))
    found = fit.map({"cover": labelled(codes)}, resolution=7).to_xarray()["mean"]
    assert np.nanmax(np.minimum(abs(found), abs(found - 10))) < 1e-3
    assert found.mean() == pytest.approx(10 * np.mean(codes == 41), abs=0.2)


def test_direction_is_interpolated_round_the_circle(sites):
    aspect = np.linspace(0, 360, len(sites), endpoint=False)
    noise = np.random.default_rng(1).normal(0, 0.05, len(sites))
    fit = echo("tv(aspect, period=360)", sites, aspect=aspect, z=np.cos(np.radians(aspect)) + noise)
    raster = labelled(np.where(EAST % 40 < 20, 358.0, 2))
    assert fit.map({"aspect": raster}, resolution=7).to_xarray()["mean"].min() > 0.9


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
def test_alpha_band_is_a_mask(dtype, sites, tmp_path):
    is_shown = EAST > 500
    bands = (100 * is_shown).astype(dtype), (255 * is_shown).astype(dtype)
    found = tg.extract({"a": write(tmp_path / "a.tif", *bands, alpha="YES")}, sites)["a"]
    np.testing.assert_allclose(found, np.where(sites["x"] > WEST + 500, 100, np.nan))


@pytest.mark.filterwarnings("ignore::triogram.ExtrapolationWarning")
@pytest.mark.parametrize("code", [-9999, 65535, -3.4e38])
def test_code_for_a_missing_value_is_missing_everywhere(code, sites):
    b = np.linspace(0, 100, len(sites))
    fit, raster = echo("b", sites, b=b, z=b), labelled(np.where(EAST < 500, code, 40 + NORTH / 1e6))
    with pytest.warns(tg.TriogramWarning, match="raster of b has .* like a code"):
        zone = fit.zonal_stats(ZONE, {"b": raster}).iloc[0]
    assert zone[["mean", "covered"]].tolist() == pytest.approx([40, 0.5], abs=0.01)
    with pytest.warns(tg.TriogramWarning, match="raster of b has .* like a code"):
        assert tg.extract({"b": raster}, sites)["b"].isna().equals(sites["x"] < WEST + 500)
    with pytest.warns(tg.TriogramWarning, match="b is .* like a code"):
        found = fit.predict(sites.head(3).assign(b=[code, 99, 150]))
    np.testing.assert_allclose(found, [np.nan, 99, 150], atol=1e-3)


def test_raster_that_is_unlike_the_data_is_named(sites):
    b = np.linspace(0.1, 0.8, len(sites))
    fit = echo("b", sites, b=b, z=b)
    fit.zonal_stats(ZONE, {"b": labelled(EAST / 1000)})
    for factor in 1e4, 1e-4:
        with pytest.warns(tg.TriogramWarning, match="100% of the raster of b is far outside"):
            fit.zonal_stats(ZONE, {"b": labelled(factor * EAST / 1000)})
    fit = echo("re(cover)", sites, cover=np.resize(["water", "town", "wood"], len(sites)), z=b)
    with pytest.warns(tg.TriogramWarning, match="No value in the raster of cover is a level"):
        fit.map({"cover": labelled(COVER)})


def test_exposure_may_be_far_outside_its_fitted_range(sites):
    villages = sites.assign(
        people=np.resize([500, 600], len(sites)), z=np.resize([5, 6], len(sites))
    )
    fit = tg.gam("z ~ x + y + offset(log(people))", villages, "poisson").fit()
    found = fit.zonal_stats(ZONE, {"people": labelled(0 * EAST + 2)})
    assert found["mean"].item() == pytest.approx(0.02, rel=0.01)


def test_command_reads_a_covariate_that_the_table_lacks(sites, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(1).normal(0, 0.1, len(sites))
    sites.assign(z=10 * (sites["x"] > WEST + 500) + noise).to_csv("sites.csv", index=False)
    options = [f"--crs={CRS}", "--output=out", f"--covariate=cover={classes('palette', tmp_path)}"]
    assert main(["map", "sites.csv", "z", *options]) == 0
    params = tg.load("out/model.triogram").params
    assert params["cover[T.41]"] == pytest.approx(10, abs=0.2)


@pytest.fixture
def stack(tmp_path):
    noise = np.random.default_rng(1).normal(size=EAST.shape)
    layers = np.sin(NORTH / 80), COVER.astype(float), noise
    return write(tmp_path / "stack.tif", *layers, names=["wet", "land cover", "noise"])


def test_command_maps_from_a_stack_and_a_table_with_no_covariates(stack, sites, tmp_path, capsys):
    sites["z"] = np.sin((sites["y"] - SOUTH) / 80) + 2 * (sites["x"] - WEST >= 500)
    sites.to_csv(tmp_path / "sites.csv", index=False)
    options = ["--covariates", str(stack), "--factor", "land cover", "-o", str(tmp_path / "out")]
    assert main(["map", str(tmp_path / "sites.csv"), "z", *options]) == 0
    assert "covariates(wet, `land cover`, noise)" in capsys.readouterr().out
    with rasterio.open(tmp_path / "out" / "map.tif") as file:
        assert file.descriptions[-1] == "novelty"
        assert np.nanmean(np.abs(file.read(2) - np.sin(NORTH / 80) - 2 * (EAST > 500))) < 0.05
    importance = tg.load(tmp_path / "out" / "model.triogram").importance()
    assert list(importance.index[:2]) == ["land cover", "wet"]


def test_command_chooses_classes_for_names(stack, sites, tmp_path):
    is_wet = np.sin((sites["y"] - SOUTH) / 80) > 0
    sites["z"] = np.where(sites["x"] - WEST < 500, "heath", np.where(is_wet, "bog", "wood"))
    sites.to_csv(tmp_path / "sites.csv", index=False)
    gpd.GeoDataFrame(geometry=ZONE, crs=CRS).to_file(tmp_path / "zones.gpkg")
    options = ["--covariates", str(stack), "--zones", str(tmp_path / "zones.gpkg")]
    assert main(["map", str(tmp_path / "sites.csv"), "z", *options, "-o", str(tmp_path / "o")]) == 0
    assert gpd.read_file(tmp_path / "o" / "zones.gpkg")["share_heath"][0] == pytest.approx(
        0.5, abs=0.05
    )


def test_command_refuses_a_factor_that_is_no_layer(stack, tmp_path, capsys):
    options = ["--covariates", str(stack), "--factor", "wett", "-o", str(tmp_path / "out")]
    assert main(["map", "sites.csv", "z", *options]) != 0
    assert "Did you mean 'wet'" in capsys.readouterr().err
