import os

import numpy as np
import pytest
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

import triogram as tg

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

HEIGHTS = 100.0 + np.indices((17, 17)).sum(axis=0)
TRANSFORM = rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)
ROTATED_POLE = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +datum=WGS84"


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def new_raster(heights=HEIGHTS, **profile):
    size = {"height": 17, "width": 17, "count": 1, "dtype": heights.dtype}
    file = rasterio.open("in.tif", "w", driver="GTiff", **size, **profile)
    file.write(heights, 1)
    return file


def smoothed(name="in.tif"):
    """Go through a saved model, which must keep all that the raster had."""
    tg.fit_terrain(name).save("model")
    tg.load("model").to_geotiff("out.tif")
    return rasterio.open("out.tif")


def test_old_overviews_masks_and_statistics_go_with_the_old_file(tmp_path):
    tg.fit_terrain(HEIGHTS).to_geotiff("out.tif")
    outside = rasterio.Env(TIFF_USE_OVR=True, GDAL_TIFF_INTERNAL_MASK=False)
    with outside, rasterio.open("out.tif", "r+") as file:
        file.write_mask(HEIGHTS > 120)
        file.build_overviews([2])
    (tmp_path / "out.tif.aux.xml").write_text("<PAMDataset/>")
    (tmp_path / "out.tfw").write_text("1\n0\n0\n-1\n5\n5\n")
    (tmp_path / "out.prj").write_text("of another file")
    tg.fit_terrain(HEIGHTS + 1000).to_geotiff("out.tif")
    assert sorted(os.listdir()) == ["out.prj", "out.tif"]
    with rasterio.open("out.tif") as file:
        assert file.read(1, out_shape=(8, 8)).min() > 1000


def test_crs_that_needs_a_sidecar_is_kept():
    new_raster(crs=ROTATED_POLE, transform=TRANSFORM).close()
    with rasterio.open("in.tif") as given, smoothed() as file:
        assert file.crs == given.crs is not None
    assert not [name for name in os.listdir() if name.startswith(".")]


def test_point_registration_and_unit_are_kept():
    with new_raster(crs=32633, transform=TRANSFORM) as file:
        file.update_tags(AREA_OR_POINT="Point")
        file.set_band_unit(1, "ft")
    with smoothed() as file:
        assert (file.tags()["AREA_OR_POINT"], file.units) == ("Point", ("ft",))
        assert file.transform == TRANSFORM


@pytest.mark.parametrize("registration", ["Area", "Point"])
def test_control_points_are_kept(registration):
    corners = [(0, 0, 10.0, 50.0, 1.0), (0, 17, 10.2, 50.1, 2.0), (17, 0, 10.1, 49.8, 3.0)]
    with new_raster(gcps=[GroundControlPoint(*one) for one in corners], crs=4326) as file:
        file.update_tags(AREA_OR_POINT=registration)
    with rasterio.open("in.tif") as given, smoothed() as file:
        before, after = ([vars(one) for one in raster.gcps[0]] for raster in (given, file))
        assert file.gcps[1].to_epsg() == 4326
    assert before == after != []


def test_sensor_model_is_kept():
    axes, parts = ("height", "lat", "long", "line", "samp"), ("num", "den")
    terms = {f"{axis}_{part}_coeff": [1.0] * 20 for axis in axes[3:] for part in parts}
    terms |= {f"{axis}_{part}": 2.0 for axis in axes for part in ("off", "scale")}
    new_raster(rpcs=RPC(**terms)).close()
    with rasterio.open("in.tif") as given, smoothed() as file:
        assert file.rpcs == given.rpcs is not None


def test_sea_level_is_not_void_when_the_stored_nodata_is_zero():
    stored = np.full((17, 17), 1000, "uint16")
    stored[0, 0] = 0
    with new_raster(stored, nodata=0, transform=TRANSFORM) as file:
        file.scales, file.offsets = (0.1,), (-100,)
    with smoothed() as file:
        heights = file.read(1, masked=True)
    np.testing.assert_array_equal(heights.mask, stored == 0)
    assert np.abs(heights).max() < 1e-6


def test_fitted_height_that_equals_nodata_is_not_void():
    heights = HEIGHTS.copy()
    heights[heights == 116] = 117  # the fit passes under these, through 116
    new_raster(heights, nodata=116, transform=TRANSFORM).close()
    with smoothed() as file:
        fitted = file.read(1, masked=True)
    assert not fitted.mask.any()
    np.testing.assert_allclose(fitted, HEIGHTS, atol=1e-3)


def ascii_grid(word, nodata):
    cells = HEIGHTS.astype(str)
    cells[0, 0] = cells[5, 5:9] = word
    cells[9, 9] = nodata
    header = f"ncols 17\nnrows 17\nxllcorner 5\nyllcorner 0\ncellsize 2\nNODATA_value {nodata}"
    np.savetxt("in.asc", cells, fmt="%s", header=header, comments="")
    return (cells == word) | (cells == nodata)


@pytest.mark.parametrize(
    ("word", "nodata"), [("NA", "-9999"), ("NA", "NA"), ("*", "0"), ("-", "-1"), ("nan", "nan")]
)
def test_word_in_an_ascii_grid_is_a_void(tmp_path, word, nodata):
    voids = ascii_grid(word, nodata)
    (tmp_path / "in.prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt(version="WKT1_ESRI"))
    with smoothed("in.asc") as file:
        heights = file.read(1, masked=True)
        assert (file.crs.to_epsg(), file.transform) == (32633, rasterio.Affine(2, 0, 5, 0, -2, 34))
    np.testing.assert_array_equal(heights.mask, voids)
    np.testing.assert_allclose(heights[~voids], HEIGHTS[~voids], atol=1e-3)


def test_other_word_in_an_ascii_grid_is_shown():
    ascii_grid("deep", "-9999")
    with pytest.raises(tg.FileFormatError, match="line 7: 'deep' is not a height"):
        tg.fit_terrain("in.asc")
