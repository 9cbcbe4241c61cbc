"""Zones, clips and domains keep their ground, wherever it is and whatever its CRS."""

from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import triogram as tg

pytestmark = pytest.mark.filterwarnings("ignore::triogram.ExtrapolationWarning")


def geodesic_area(shape):
    """Return the area in km² of a shape in degrees, by Karney's method."""
    fine = shapely.segmentize(shape, 0.05)
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(fine)[0]) / 1e6


def wrapped(longitudes):
    return (longitudes + 180) % 360 - 180


@cache
def regional(middle):
    """Fit a plane over 30° by 20°, in a world that is turned to put it about any meridian."""
    rng = np.random.default_rng(0)
    east, lat = rng.uniform(-15, 15, 150), rng.uniform(-30, -10, 150)
    data = {"lon": wrapped(middle + east), "lat": lat, "z": 100 + east + 2 * lat}
    return tg.gam("z ~ tri(lon, lat, coords='lonlat')", data, "gaussian").fit()


@cache
def world():
    """Fit the height above the equator's plane, plus the distance along the axis through 0°."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-np.pi, np.pi, 500), np.arcsin(rng.uniform(-1, 1, 500))
    z = np.sin(lat) + np.cos(lat) * np.cos(lon) + rng.normal(0, 0.01, 500)
    data = {"lon": np.degrees(lon), "lat": np.degrees(lat), "z": z}
    return tg.gam("z ~ tri(lon, lat, coords='sphere')", data, "gaussian").fit()


def projected(crs, lon, lat, width):
    """Fit a constant of 5 to sites in a square of degrees, which are given in a CRS."""
    rng = np.random.default_rng(0)
    points = gpd.points_from_xy(*([lon, lat] + width * rng.uniform(-0.5, 0.5, (80, 2))).T, crs=4326)
    data = gpd.GeoDataFrame({"z": rng.normal(5, 0.01, 80)}, geometry=points).to_crs(crs)
    return tg.gam("z ~ tri(geometry)", data, "gaussian").fit()


def row(fit, shape, crs=4326):
    return fit.zonal_stats(gpd.GeoSeries([shape], crs=crs)).iloc[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    middle=st.sampled_from([0, 95, 172, 180, -176]),
    east=st.floats(-6, 6),
    radius=st.floats(0.5, 5),
    form=st.sampled_from(["turned", "wrapped", "laea", "merc", "stere"]),
)
def test_zone_is_the_same_in_a_turned_world_and_in_any_crs(middle, east, radius, form):
    centre = shapely.Point(east, -20)
    ring = centre.buffer(radius).difference(shapely.Point(east + radius / 3, -20).buffer(0.2))
    zone = gpd.GeoSeries([ring], crs=4326).translate(middle)
    if form == "wrapped":
        zone = zone.transform(lambda at: np.column_stack([wrapped(at[:, 0]), at[:, 1]]))
    elif form != "turned":
        zone = zone.to_crs(f"+proj={form} +lon_0={middle + 30} +lat_0=-60 +datum=WGS84")
    found = regional(middle).zonal_stats(zone).iloc[0]
    assert found["area"] == pytest.approx(geodesic_area(ring), rel=1e-3)
    assert found["mean"] == pytest.approx(row(regional(0), ring)["mean"], abs=0.01)


@pytest.mark.parametrize("west", [170, 178])
def test_box_may_be_written_across_the_date_line(west):
    found = row(regional(172), shapely.box(west, -25, -177, -15))
    assert found["area"] == pytest.approx(geodesic_area(shapely.box(west, -25, 183, -15)), 1e-4)


@pytest.mark.parametrize(("middle", "west"), [(0, -180), (180, -180), (0, -100), (95, -170)])
def test_wide_box_keeps_its_area(middle, west):
    quarter = geodesic_area(shapely.box(0, -25, 90, -15))
    found = row(regional(middle), shapely.box(west, -25, -west, -15))
    assert found["area"] == pytest.approx(quarter * -west / 45, 1e-4)


def test_zone_on_the_far_side_has_its_area_and_no_mean():
    far = shapely.box(170, -25, 195, -15)
    for fit, unit in (regional(0), 1), (projected(32631, 3, -20, 1), 1e6):
        for shape in far, shapely.box(80, -5, 100, 5):  # UTM cannot show the second at all
            found = row(fit, shape)
            assert found["area"] == pytest.approx(unit * geodesic_area(shape), rel=0.01)
            assert found["covered"] == 0 and np.isnan(found["mean"])


@pytest.mark.parametrize(("crs", "sign"), [(6931, 1), (6932, -1)])
@pytest.mark.parametrize("hole", [0, 1e6])
def test_cap_round_a_pole_has_the_mean_of_its_closed_form(crs, sign, hole):
    """In this plane of equal area, the sine of the latitude is 1 - r²/2R²."""
    cap = shapely.Point(0, 0).buffer(3e6).difference(shapely.Point(0, 0).buffer(hole))
    found = row(world(), cap, crs)
    assert found["area"] == pytest.approx(cap.area / 1e6, rel=1e-3)
    assert found["mean"] == pytest.approx(sign * (1 - (9e12 + hole**2) / 4 / 6.371e6**2), abs=0.02)


@pytest.mark.parametrize("corners", [(0, 0, 2e6, 2e6), (-1e6, 0, 1e6, 1e6), (-1e4, -1e3, 1e3, 1e4)])
def test_zone_that_touches_or_barely_holds_a_pole_keeps_its_area(corners):
    box = shapely.box(*corners)
    assert row(world(), box, 6931)["area"] == pytest.approx(box.area / 1e6, rel=5e-3)


def test_cap_in_degrees_serves_a_polar_model_as_zone_clip_and_domain():
    rng = np.random.default_rng(0)
    points = gpd.points_from_xy(*rng.uniform(-1.2e6, 1.2e6, (2, 100)), crs=6931)
    data = gpd.GeoDataFrame({"z": points.x / 1e6}, geometry=points)
    cap = gpd.GeoSeries([shapely.box(-180, 70, 180, 90)], crs=4326)
    fit = tg.gam("z ~ tri(geometry, domain=cap)", data, "gaussian").fit()
    area = 4e6 * geodesic_area(shapely.box(0, 70, 90, 90))
    found = fit.zonal_stats(cap).iloc[0]
    assert found["area"] == pytest.approx(area, rel=1e-3) and found["covered"] > 0.999
    cells = fit.map(clip=cap, resolution=5e4, reach=np.inf).to_xarray()["mean"].count()
    assert cells * 5e4**2 == pytest.approx(area, rel=0.01)


def test_projected_domain_may_cross_the_date_line():
    fiji = gpd.GeoSeries([shapely.box(160, -35, 200, -5).segmentize(1)], crs=4326).to_crs(3832)
    data = {"lon": [170, -170, 175, -175, 180], "lat": [-30, -28, -10, -12, -20], "z": range(5)}
    fit = tg.ols("z ~ tri(lon, lat, coords='lonlat', domain=fiji, lam=1)", data).fit()
    found = fit.predict({"lon": [161, -161, 159, -159], "lat": [-20] * 4})
    assert found.notna().tolist() == [True, True, False, False] and fiji.crs == 3832


@pytest.mark.parametrize("fit", [lambda: regional(0), lambda: projected(3035, 0, -20, 20)])
def test_clip_gains_no_cell_from_a_far_polygon_and_loses_none_to_the_whole_world(fit):
    fit = fit()
    usual = fit.map()
    layout = {"bounds": usual.bounds, "resolution": (usual.bounds[2] - usual.bounds[0]) / 30}

    def cells(*shapes):
        clip = gpd.GeoSeries(shapes, crs=4326) if shapes else None
        return fit.map(clip=clip, **layout).to_xarray()["mean"].count()

    near, antipode = shapely.box(-5, -25, 5, -15), shapely.box(160, -70, 220, -10)
    assert cells(near) == cells(near, antipode) < cells() == cells(shapely.box(-180, -90, 180, 90))


@pytest.mark.parametrize(("crs", "metres"), [(3857, 1), ("+proj=merc +units=ft", 0.3048)])
def test_area_and_total_in_mercator_are_those_of_the_ground(crs, metres):
    fit, zone = projected(crs, 10, 60, 0.2), shapely.box(9.95, 59.95, 10.05, 60.05)
    area = 1e6 * geodesic_area(zone) / metres**2
    for zones in (series := gpd.GeoSeries([zone], crs=4326)), list(series.to_crs(crs)):
        found = fit.zonal_stats(zones).iloc[0]
        assert found[["area", "total"]].tolist() == pytest.approx([area, 5 * area], rel=1e-3)


def test_area_in_a_national_grid_is_that_of_its_plane():
    parcel = shapely.box(499_000, 5_760_000, 499_100, 5_760_200)
    assert row(projected(32632, 9, 52, 0.2), parcel, 32632)["area"] == 20_000


def test_overlapping_parts_are_joined():
    parts = [shapely.box(-5, -25, 2, -18), shapely.box(-2, -22, 5, -15)]
    found = row(regional(0), shapely.MultiPolygon(parts))
    assert found["area"] == pytest.approx(geodesic_area(shapely.union_all(parts)), rel=1e-4)


def test_degrees_are_not_taken_for_metres():
    data = pd.DataFrame(np.random.default_rng(0).uniform(1e3, 2e3, (30, 3)), columns=list("xyz"))
    with pytest.raises(tg.InputError, match="longitude and latitude, but the sites are not"):
        row(tg.gam("z ~ tri(x, y)", data).fit(), shapely.box(5, 50, 6, 51))
    with pytest.raises(tg.InputError, match="not a longitude and a latitude"):
        row(regional(0), shapely.box(1e3, 1e3, 2e3, 2e3))
