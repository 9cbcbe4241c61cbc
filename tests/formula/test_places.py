"""Coordinates in their coordinate reference systems, and the tables of other libraries."""

import dask.dataframe as dd
import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import triogram as tg
from tests.reference import assert_close
from triogram._cli import main


@pytest.fixture
def sites(tmp_path, monkeypatch):
    """Points near Madrid whose response is their distance north of the first, in km."""
    monkeypatch.chdir(tmp_path)
    x, y = np.array([440e3, 4470e3])[:, None] + 5000 * np.random.default_rng(0).random((2, 40))
    z = (y - y[0]) / 1000
    return gpd.GeoDataFrame(
        {"x": x, "y": y, "z": z}, geometry=gpd.points_from_xy(x, y, z), crs=25830
    )


def moved(sites, crs):
    """The same places, with the columns in the new system too."""
    return sites.to_crs(crs).assign(x=lambda t: t.geometry.x, y=lambda t: t.geometry.y)


@pytest.mark.parametrize(
    "terms", ["geometry.y", "tv(geometry.y)", "tri(geometry.x, geometry.y)", "tri(x, y)", "y"]
)
def test_new_points_are_converted_however_the_formula_names_them(sites, terms):
    tg.ols(f"z ~ {terms}", sites).fit(*[1] * ("(" in terms)).save("model")
    res, other = tg.load("model"), moved(sites, 4326)
    for new in other, other[["geometry"]], sites.to_crs(4326), sites:
        assert_close(res.predict(new, "nearest"), sites["z"], 1e-4)


@pytest.mark.parametrize("terms", ["tri(x, y)", "x + y"])
def test_command_converts_columns_from_the_crs_that_it_is_told(sites, terms):
    sites[["x", "y", "z"]].to_csv("fit.csv", index=False)
    moved(sites, 23030)[["x", "y"]].to_csv("new.csv", index=False)
    fit = ["fit", "fit.csv", f"z ~ {terms}", "--model", "ols", "--crs", "EPSG:25830"]
    assert main([*fit, "--save", "model"]) == 0
    flags = ["--crs", "EPSG:23030", "--extrapolate", "nearest", "-o", "out.csv"]
    assert main(["predict", "model", "new.csv", *flags]) == 0
    assert_close(pd.read_csv("out.csv")["prediction"], sites["z"], 1e-4)


def test_local_grid_cannot_become_geojson(sites, capsys):
    grid = 'LOCAL_CS["Mine grid",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'
    sites.set_crs(grid, allow_override=True).to_file("holes.gpkg")
    tg.ols("z ~ tri(geometry)", tg.read_table("holes.gpkg")).fit(1).save("model")
    assert main(["predict", "model", "holes.gpkg", "-o", "out.geojson"]) == 1
    assert "No conversion is known from Mine grid" in capsys.readouterr().err


@pytest.mark.parametrize("names", [("lat", "lon"), ("decimalLatitude", "decimalLongitude")])
def test_latitude_before_longitude_is_never_put_on_a_map(sites, names):
    data = moved(sites, 4326).rename(columns=dict(zip("yx", names, strict=True)))
    with pytest.raises(tg.InputError, match=rf"tri\({names[1]}, {names[0]}\)"):
        tg.gam(f"z ~ tri({', '.join(names)}, coords='lonlat')", data)
    planar = tg.ols(f"z ~ tri({', '.join(names)})", data).fit(1)
    for export in planar.to_geojson, lambda: planar.to_xarray(crs=4326):
        with pytest.raises(tg.InputError, match="Swap them"):
            export()


def test_height_of_the_points_is_a_column(sites):
    assert_close(tg.ols("geometry.z ~ y", sites).fit().predict(), sites["z"])
    with pytest.raises(tg.InputError, match="the points have none"):
        tg.ols("geometry.z ~ y", sites.set_geometry(sites.force_2d()))


@pytest.mark.parametrize(("name", "prefix"), [("geometry", ""), ("WKT", "SRID=25830;")])
def test_points_may_be_text(sites, name, prefix):
    table = pd.DataFrame(
        {name: prefix + sites.geometry.to_wkt(rounding_precision=-1), "z": sites["z"]}
    )
    table.loc[0, name] = None
    table.to_csv("a.csv", index=False)
    res = tg.ols("z ~ tri(geometry)", tg.read_table("a.csv")).fit(1)
    assert res.crs == (sites.crs if prefix else None)
    assert_close(res.predict(), sites["z"][1:], 1e-6)
    res.save("model")
    assert main(["predict", "model", "a.csv", "--crs", "EPSG:25830", "-o", "out.gpkg"]) == 0
    assert_close(gpd.read_file("out.gpkg").geometry.x[1:], sites["x"][1:])
    table.loc[3, name] = "POINT (1"
    with pytest.raises(tg.InputError, match="row 3"):
        tg.ols("z ~ tri(geometry)", table)


@pytest.mark.parametrize("convert", [lambda t: dd.from_pandas(t, 2), pa.table, pa.record_batch])
def test_frames_of_dask_and_arrow_are_tables(ridge, convert):
    data, formula = convert(ridge.eval("u = u + 1")), "z ~ w + zone"
    expected = tg.ols(formula, ridge, weights=ridge["u"] + 1).fit()
    res = tg.ols(formula, data, weights="u").fit()
    assert_close(res.predict(data), expected.predict())


@pytest.fixture
def grid():
    rng, lat = np.random.default_rng(0), 40 + np.arange(8.0)
    variables = {"z": (("lat", "lon"), rng.random((8, 9))), "w": ("time", [1.0, 2, 3])}
    made = xr.Dataset(variables, {"lat": lat, "lon": np.arange(9.0)})
    made["lat_bnds"] = ("lat", "bnds"), np.column_stack([lat - 0.5, lat + 0.5])
    made["lat"].attrs["bounds"] = "lat_bnds"
    return made


def test_grid_has_a_row_for_each_cell_of_the_dimensions_in_use(grid):
    res = tg.ols("z ~ lon", grid).fit()
    assert_close(res.bse, tg.ols("z ~ lon", grid["z"].to_dataframe()).fit().bse)
    assert res.predict(grid.drop_vars("z")).index.equals(res.predict().index)
    assert tg.ols("z ~ .", grid).nobs == tg.ols("z ~ lon", grid, weights="w").nobs == 3 * 72
    assert tg.ols("z ~ lon", grid, subset="w > 1").nobs == 2 * 72


@pytest.mark.parametrize("key", ["_FillValue", "missing_value", "nodatavals"])
def test_grid_that_was_opened_undecoded_has_its_voids_and_its_scale(key):
    stored = np.indices((17, 17)).sum(axis=0).astype("float32")
    stored[:, 9:] = -9999.9
    axes, attrs = {"y": np.arange(17), "x": np.arange(17)}, {key: -9999.9, "scale_factor": 0.5}
    array = xr.DataArray(stored, axes, name="z", attrs=attrs)
    assert_close(tg.ols("z ~ x + y", array).fit().params, [0, 0.5, 0.5], 1e-6)
    heights = tg.fit_terrain(array).to_array(keep_voids=True)
    assert np.isnan(heights[:, 9:]).all()
    assert_close(heights[:, :9], stored[:, :9] / 2, 1e-4)
