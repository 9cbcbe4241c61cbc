import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.warp

import triogram as tg

WEST, NORTH, UTM = 500_000, 4_601_000, "EPSG:26917"


def elevation(x, y):
    return 100 + (x - WEST) / 20 + (NORTH - y) / 50


@pytest.fixture(scope="session")
def soil():
    """Sites on a square kilometre. The elevation that was measured has some detail of its own."""
    rng = np.random.default_rng(0)
    u, v = rng.random((2, 200))
    x, y = WEST + 1000 * u, NORTH - 1000 * v
    elev, cover = elevation(x, y) + rng.normal(0, 10, 200), rng.integers(1, 4, 200)
    z = np.sin(4 * u) + elev / 10 + cover + rng.normal(0, 0.3, 200)
    return pd.DataFrame({"x": x, "y": y, "elev": elev, "cover": cover, "z": z})


@pytest.fixture(scope="session")
def hills(soil):
    return tg.gam("z ~ tri(x, y) + elev", soil).fit()


@pytest.fixture
def raster(tmp_path):
    """Write a function of the model's x and y as a GeoTIFF."""

    def write(function=elevation, name="a.tif", side=50, crs=UTM, west=WEST, north=NORTH, size=20):
        x, y = np.meshgrid(
            west + side * (np.arange(size) + 0.5), north - side * (np.arange(size) + 0.5)
        )
        x, y = np.reshape(rasterio.warp.transform(crs, UTM, x.ravel(), y.ravel()), (2, size, size))
        place = {"crs": crs, "transform": rasterio.Affine(side, 0, west, 0, -side, north)}
        with rasterio.open(
            tmp_path / name, "w", "GTiff", size, size, 1, dtype="float64", nodata=-9999, **place
        ) as file:
            file.write(np.nan_to_num(function(x, y), nan=-9999), 1)
        return tmp_path / name

    return write
