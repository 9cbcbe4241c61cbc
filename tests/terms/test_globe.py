"""Surfaces on the sphere."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.transform import Rotation

import triogram as tg
from tests.gam.samples import inside
from tests.reference import assert_close, highs_objective
from triogram._mesh.sphere import closed_mesh, in_degrees, unit_vectors

FORMULA = "z ~ tri(lon, lat, coords='sphere')"


def field(points):
    x, y, z = points.T
    return 3 * x * y + 2 * z**2 - x


def world(n=300, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    lon, lat = in_degrees(rng.normal(size=(n, 3))).T
    truth = field(unit_vectors(np.column_stack([lon, lat])))
    z = truth + noise * rng.normal(size=n)
    return pd.DataFrame({"lon": lon, "lat": lat, "truth": truth, "z": z})


def turned(data, seed=1):
    points = Rotation.random(random_state=seed).apply(unit_vectors(data[["lon", "lat"]].to_numpy()))
    return data.assign(**dict(zip(["lon", "lat"], in_degrees(points).T, strict=True)))


def test_mesh_has_the_integrals_of_the_sphere():
    k = np.arange(3000) + 0.5
    even = unit_vectors(np.column_stack([k * 137.50776, np.degrees(np.arcsin(1 - k / 1500))]))
    mesh = closed_mesh(even, 3)[0]
    height = mesh.vertices[:, 2]
    assert mesh.areas.sum() == pytest.approx(4 * np.pi, rel=0.01)
    east, north = (mesh.gradients() @ height).reshape(-1, 2).T
    assert np.sum(north**2 / mesh.areas) == pytest.approx(8 * np.pi / 3, rel=0.01)
    assert np.sum(east**2 / mesh.areas) < 1e-9
    # Over a hemisphere, the jumps add up to the integral of the Laplacian, which is -2 × height.
    is_north = height[mesh.quads[:, :2]].mean(axis=1) > 0
    assert (mesh.jumps() @ height)[is_north].sum() == pytest.approx(-2 * np.pi, rel=0.02)
    points = unit_vectors(world()[["lon", "lat"]].to_numpy())
    triangle, weights = mesh.locate(points)
    found = np.einsum("ij,ijk->ik", weights, mesh.vertices[mesh.triangles[triangle]])
    assert_close(found / np.linalg.norm(found, axis=1, keepdims=True), points, 1e-8)


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("make", [tg.quantreg, tg.ols])
@pytest.mark.parametrize("region", ["lat > -90", "lat > 20 and lon > 0"])
def test_turning_the_globe_changes_nothing(make, order, region):
    data, formula = world().query(region), f"z ~ tri(lon, lat, coords='sphere', order={order})"
    res, other = (make(formula, one).fit(lam=0.5) for one in (data, turned(data)))
    assert other.objective == pytest.approx(res.objective, rel=1e-5)


def test_quantile_is_the_optimum_of_highs():
    model = tg.quantreg(FORMULA, world(80))
    assert model.fit(q=0.3, lam=0.2).objective == pytest.approx(highs_objective(model, 0.3, 0.2))


@pytest.mark.parametrize("make", [tg.gam, tg.quantreg, tg.ols])
def test_fit_has_no_seam_and_sound_poles(make, tmp_path):
    data, new = world(), world(1000, 1)
    make(FORMULA, data).fit().save(tmp_path / "model")
    res = tg.load(tmp_path / "model")
    assert np.std(res.predict(new) - new["truth"]) < 0.15
    edge = res.predict({"lon": [180, -180, 540, 0, 77, 0], "lat": [10, 10, 10, 90, 90, -90]})
    assert_close(edge, edge[[0, 0, 0, 3, 3, 5]])
    assert_close(edge[3:], [2, 2, 2], 0.15)
    assert_close(
        make(FORMULA, data.eval("lon = lon % 360")).fit().predict(new), res.predict(new), 1e-4
    )


def test_band_holds_and_revisited_sites_may_be_written_either_way():
    data = pd.concat([world(200), world(200).eval("lon = lon % 360\nz = z + 0.05 * sin(99 * lat)")])
    res = tg.gam(FORMULA, data).fit()
    assert_close(res.predict(data[:200]), res.predict(data[200:]))
    assert 0.82 < inside(res, world(1000, 1)).mean() < 0.97


@pytest.mark.parametrize("west", [-180, 0])
def test_maps_and_exports_cover_the_world(west):
    res = tg.gam(FORMULA, world().eval("lon = (lon - @west) % 360 + @west")).fit()
    made = res.map(resolution=10)
    assert made.bounds == (west, -90, west + 360, 90)
    assert made.to_xarray()["mean"].notnull().all() and res.to_xarray(20).notnull().all()
    bands = res.to_geodataframe([-np.inf, 0, 1, np.inf]).geometry.to_numpy()
    assert shapely.union_all(bands).area == pytest.approx(360 * 180, rel=1e-4)
    assert shapely.total_bounds(bands).tolist() == pytest.approx([-180, -90, 180, 90])
    for kind in "contour", "se", "mesh", "surface", "residuals":
        assert np.size(res.plot(kind))

    pacific = shapely.MultiPolygon([shapely.box(160, 0, 180, 20), shapely.box(-180, 0, -160, 20)])
    across = res.map(resolution=2, bounds=(160, 0, -160, 20), clip=pacific).to_xarray()["mean"]
    zones = res.zonal_stats(
        [pacific, shapely.box(160, 0, 200, 20), shapely.box(-180, -90, 180, 90)]
    )
    assert across.notnull().all()
    assert_close(zones["mean"], [across.mean(), across.mean(), 2 / 3], 0.04)
    assert zones["area"].iloc[2] == pytest.approx(5.1e8, rel=0.01)


def test_map_of_a_region_across_the_date_line_stays_there():
    data = world(3000).query("abs(lon) > 150 and 20 < lat < 70")
    west, south, east, north = tg.gam(FORMULA, data).fit().map(resolution=2).bounds
    assert (east - west < 70, south > 15, north < 75) == (True, True, True)


@pytest.mark.parametrize(
    "sites", [[(0, 0), (90, 0), (200, 0), (300, 0)], [(10, 50), (10.001, 50), (10, 50.001)]]
)
def test_few_sites_on_a_circle_or_in_a_field_are_interpolated(sites):
    data = pd.DataFrame(sites, columns=["lon", "lat"]).assign(z=range(len(sites)))
    assert_close(tg.quantreg(FORMULA, data).fit(lam=1e-4).predict(), data["z"], 1e-5)


def test_coarse_mesh_and_dummies_and_time():
    data = pd.concat([world(120, t).assign(t=t).eval("z = z * t") for t in range(3)])
    res = tg.gam("z ~ tri(lon, lat, coords='sphere', over=t, vertices=80, dummies=10)", data).fit()
    new = world(500, 9).assign(t=2)
    assert np.std(res.predict(new) - 2 * new["truth"]) < 0.5


@pytest.mark.parametrize(
    "option",
    ["collar=True", "boundary=0", "constraint='convex'", "domain=[[0, 0], [9, 0], [0, 9]]"],
)
def test_options_that_make_no_sense_are_refused(option):
    with pytest.raises(tg.InputError, match=f"cannot take {option.split('=')[0]}="):
        tg.quantreg(f"z ~ tri(lon, lat, coords='sphere', {option})", world(30))


def test_other_refusals_and_the_advice_to_use_it():
    data = world(30)
    for attempt in (
        lambda: tg.adaptive(FORMULA, data),
        lambda: tg.density(FORMULA[2:], data),
        lambda: tg.quantreg(FORMULA, data).fit(lam=1, tiles=(2, 2)),
        lambda: tg.gam("z ~ tri(lat, lon, coords='sphere')", data),
    ):
        with pytest.raises(tg.InputError, match="sphere|longitude"):
            attempt()
    with pytest.warns(tg.TriogramWarning, match='coords="sphere"'):
        tg.ols("z ~ tri(lon, lat, coords='lonlat')", data)
