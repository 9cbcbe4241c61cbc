"""`breaks=` and `creases=` of `tri`."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import triogram as tg
from tests.landscape import NORTH, UTM, WEST
from tests.reference import assert_close, highs_objective

pytestmark = pytest.mark.filterwarnings("ignore::triogram.SelectionWarning")

LINE = [(-0.4, -1), (1.4, 2)]
ACROSS = [(-1, 0.3), (2, 0.6)]
POND = shapely.box(0.05, 0.6, 0.25, 0.8)
SQUARE = shapely.box(0, 0, 1, 1)


def side(table):
    return table["x"] - 0.6 * table["y"] - 0.2


def roof(table):
    return 1 - np.abs(side(table)) + table["y"] / 3


def cliff(table):
    return 2.0 * (side(table) > 0) + table["y"]


def sample(truth, n=150, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.random((n, 2)), columns=["x", "y"])
    return table.assign(z=truth(table) + rng.normal(0, noise, n))


def beside_the_line(apart=1e-4):
    y = np.tile(np.linspace(0.2, 0.8, 13), 2)
    return pd.DataFrame({"x": 0.2 + 0.6 * y + np.repeat([-apart, apart], 13), "y": y})


@pytest.mark.parametrize("lam", [0.01, 1, 1e6])
@pytest.mark.parametrize("model", [tg.quantreg, tg.ols])
@pytest.mark.parametrize(("truth", "option"), [(roof, "creases"), (cliff, "breaks")])
def test_roof_and_cliff_are_exact_at_any_lambda(truth, option, model, lam):
    res = model(f"z ~ tri(x, y, {option}=LINE)", sample(truth)).fit(lam=lam)
    assert_close(res.predict(beside_the_line()), truth(beside_the_line()))


@pytest.mark.parametrize(
    ("options", "dimension"),
    [
        ("creases=LINE", 4),
        ("creases=[LINE, ACROSS]", 5),
        ("creases=[(0.5, -1), (0.6, 0.5), (0.5, 2)]", 3),
        ("breaks=LINE", 6),
        ("breaks=[LINE, ACROSS], collar=True", 12),
        ("breaks=LINE, creases=ACROSS, domain=SQUARE", 8),
        ("breaks=[(0.5, -1), (0.5, 0.5)]", 3),
        ("breaks=[(5, 5), (6, 6)]", 3),
        ("creases=LINE, constraint='concave', vertices=40", 4),
    ],
)
def test_fit_is_that_of_highs_and_ends_in_planes(options, dimension):
    model = tg.quantreg(f"z ~ tri(x, y, {options})", sample(roof, noise=0.1))
    res = model.fit(q=0.3, lam=0.2)
    assert res.converged
    assert res.objective == pytest.approx(highs_objective(model, 0.3, 0.2), rel=1e-6)
    assert model.fit(q=0.3, lam=1e5).p_lambda == dimension


def test_constraint_holds_along_a_crease():
    res = tg.quantreg("z ~ tri(x, y, creases=LINE, constraint='convex')", sample(roof)).fit(lam=1)
    left, middle, right = res.predict({"x": [0.3, 0.5, 0.7], "y": [0.5] * 3})
    assert middle <= (left + right) / 2 + 1e-8


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.tuples(*[st.integers(-2, 12)] * 2), min_size=2, unique=True), min_size=2)
)
def test_any_tangle_of_lines_leaves_a_mesh_of_the_same_ground(chains):
    chains = [np.array(chain[:4]) / 10 for chain in chains[:4]]
    data = sample(roof, 40)
    breaks, creases = chains[::2], chains[1::2]  # noqa: F841
    tri = "tri(x, y, breaks=breaks, creases=creases, domain=SQUARE)"
    space = tg.gam(f"z ~ {tri}", data, "gaussian")._specification.terms[0].space
    triangles = shapely.polygons(np.concatenate([space.mesh.corners, space.gaps]))
    assert space.mesh.areas.min() > 1e-9 and shapely.area(triangles).sum() == pytest.approx(1)
    cuts = shapely.multilinestrings([shapely.LineString(chain) for chain in breaks])
    joined = shapely.points(space.vertices[space.mesh.quads[:, :2]].mean(axis=1))
    assert shapely.distance(joined, cuts).min() > 1e-9


def test_break_is_joined_round_its_end():
    def scissors(table):
        return np.sign(table["x"] - 0.5) * (0.6 - table["y"]).clip(0)

    res = tg.gam("z ~ tri(x, y, breaks=[(0.5, -1), (0.5, 0.6)])", sample(scissors, 300, 0.01)).fit()
    y = np.array([0.1, 0.4, 0.6, 0.8])
    left, right = (res.predict({"x": 0 * y + x, "y": y}) for x in (0.49999, 0.50001))
    np.testing.assert_allclose(right - left, [1, 0.4, 0, 0], atol=0.06)
    assert np.abs(right - left)[2:].max() < 1e-3


def test_crease_may_pass_through_sites_but_a_break_may_not():
    x, y = np.indices((11, 11)).reshape(2, -1) / 10
    data = pd.DataFrame({"x": x, "y": y, "z": np.abs(x - y)})
    res = tg.quantreg("z ~ tri(x, y, creases=[(0, 0), (1, 1)])", data).fit(lam=100)
    assert_close(res.fittedvalues, data["z"])
    with pytest.raises(tg.InputError, match=r"site at \(0, 0\) lies on a break, and so do 10 more"):
        tg.gam("z ~ tri(x, y, breaks=[(0, 0), (1, 1)])", data)


@pytest.mark.parametrize("form", ["file", "frame", "shapely", "geojson"])
def test_lines_come_in_any_form_and_crs(form, tmp_path):
    data = sample(roof)
    points = gpd.points_from_xy(WEST + 1000 * data["x"], NORTH + 1000 * data["y"], crs=UTM)
    line = shapely.LineString(np.array(LINE) * 1000 + [WEST, NORTH])
    frame = gpd.GeoDataFrame(geometry=[line], crs=UTM).to_crs(4326)
    frame.to_file(tmp_path / "ridge.gpkg")
    forms = {"file": tmp_path / "ridge.gpkg", "frame": frame, "shapely": line}
    ridge = forms.get(form, frame.to_json())  # noqa: F841
    model = tg.quantreg("z ~ tri(geometry, creases=ridge)", gpd.GeoDataFrame(data, geometry=points))
    assert_close(model.fit(lam=10).fittedvalues, data["z"])


def test_break_crosses_the_date_line():
    data = sample(cliff).assign(lon=lambda t: (t["x"] + 359.5) % 360 - 180)
    fault = [(179.1, -1), (-179.1, 2)]  # noqa: F841
    res = tg.quantreg("z ~ tri(lon, y, coords='lonlat', breaks=fault)", data).fit(lam=10)
    assert_close(res.fittedvalues, data["z"])


@pytest.fixture(scope="module")
def fitted():
    data = sample(cliff, 250, 0.02)
    data = data[~shapely.contains_xy(POND, data["x"], data["y"])]
    return tg.gam("z ~ tri(x, y, breaks=[LINE, POND], domain=SQUARE)", data).fit()


def test_pictures_maps_zones_and_files_have_both_sides(fitted, tmp_path):
    near = beside_the_line()
    np.testing.assert_allclose(fitted.predict(near), cliff(near), atol=0.04)
    high = shapely.Polygon([(0.2, 0), (1, 0), (1, 1), (0.8, 1)])
    (above,) = fitted.to_geodataframe([1.9, np.inf], reach=np.inf).geometry
    assert above.is_valid and above.symmetric_difference(high).area < 1e-5
    cells = fitted.map(resolution=0.01).to_xarray()["q0.5"].sel(y=0.305, method="nearest")
    assert np.abs(cells - cliff({"x": cells["x"], "y": cells["y"]})).max() < 0.04
    assert fitted.zonal_stats([high])["mean"].item() == pytest.approx(2.4, abs=0.02)

    fitted.save(tmp_path / "model.triogram")
    loaded = tg.load(tmp_path / "model.triogram")
    assert_close(loaded.distribution(near).std(), fitted.distribution(near).std())
    assert tg.cross_validate(loaded.model, 3, by="rows", n_jobs=1).scores["rmse"] < 0.04


def test_piece_with_no_site_is_a_gap_in_gam_and_is_refused_elsewhere(fitted):
    z, inside = fitted.model.endog, {"x": [0.1, 0.2], "y": [0.7, 0.65]}
    law = fitted.distribution(inside)
    np.testing.assert_allclose(law.mean(), z.mean(), atol=0.15)
    np.testing.assert_allclose(law.std(), z.std(), rtol=0.25)
    np.testing.assert_allclose(fitted.get_prediction(inside).se, z.std(), rtol=0.25)
    assert np.corrcoef(fitted.simulate(inside))[0, 1] > 0.9
    assert "1 piece with no site" in str(fitted.summary())
    assert POND.contains(shapely.Point(fitted.suggest_sites(1).iloc[0, :2]))

    data = sample(cliff).query("x > 0.25 or y < 0.6 or y > 0.8")
    with pytest.raises(tg.InputError, match=r"piece of the map at \(0\.[012]\d*, 0\.[67]\d*\)"):
        tg.quantreg("z ~ tri(x, y, breaks=POND, domain=SQUARE)", data)


def test_line_that_cuts_off_only_some_of_the_collar_is_no_error():
    data = sample(roof)
    res = tg.quantreg("z ~ tri(x, y, collar=True, breaks=[(-1, 1.01), (2, 1.01)])", data).fit(
        lam=0.1
    )
    assert np.abs(res.resid).mean() < 0.02


@pytest.mark.parametrize("more", ["by=C(g)", "over=t", "vertices=40", "creases=ACROSS"])
def test_break_holds_beside_other_options(more):
    data = sample(cliff, 240, 0.02).assign(g=np.arange(240) % 2, t=np.arange(240) % 3)
    res = tg.gam(f"z ~ tri(x, y, breaks=LINE, {more})", data, "gaussian").fit()
    near = beside_the_line().assign(g=1, t=1)
    np.testing.assert_allclose(res.predict(near), cliff(near), atol=0.06)
    assert res.plot() is not None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("breaks=LINE, constraint='convex'", "jumps cannot be convex"),
        ("breaks=LINE, boundary=0", "the surface has two"),
        ("creases=LINE, order=0", "no fold has a cost"),
        ("breaks=LINE, coords='sphere'", "lines need a plane"),
        ("breaks=shapely.Point(0, 0)", "must hold lines"),
        ("breaks=[(0, 0)]", "must be shapely lines"),
        ("creases=[(0, 0), (1, np.nan)]", "missing or infinite"),
    ],
)
def test_what_cannot_go_with_lines_is_refused(options, words):
    with pytest.raises(tg.InputError, match=words):
        tg.quantreg(f"z ~ tri(x, y, {options})", sample(roof))


def test_gam_puts_a_site_that_is_very_near_a_break_on_its_own_side():
    near = beside_the_line(1e-7)
    data = pd.concat([sample(cliff, noise=0.02), near.assign(z=cliff(near))], ignore_index=True)
    assert tg.gam("z ~ tri(x, y, breaks=LINE)", data).fit().resid.abs().max() < 0.1
