import json
import sys

import numpy as np
import pandas as pd
import pytest
import shapely

import triogram as tg
from tests.reference import assert_close, highs_objective

LAKE = shapely.box(0.3, 0.3, 0.7, 0.7)
CITY = shapely.box(0, 0, 1, 1).difference(LAKE)


def within(shape, data):
    return data[shapely.contains_xy(shape, data["x"], data["y"])]


def test_domain_more_than_halves_the_error_on_a_horseshoe():
    shoe = shapely.box(0, 0, 1, 1).difference(shapely.box(0.2, 0.49, 1, 0.51))
    data, test = (within(shoe, tg.datasets.make_ridge(n, 0.3, n)).copy() for n in (600, 5000))
    for table in data, test:
        table["z"] -= table["truth"]
        table["truth"] = 5 * np.sign(table["y"] - 0.5) * np.maximum(table["x"] - 0.2, 0)
        table["z"] += table["truth"]
    models = tg.quantreg("z ~ tri(x, y, domain=shoe)", data), tg.quantreg("z ~ tri(x, y)", data)
    with_domain, without = (
        np.mean((model.fit(lam=0.3).predict(test, "nearest") - test["truth"]) ** 2)
        for model in models
    )
    assert with_domain < without / 2


@pytest.mark.parametrize(
    "options", ["", ", dummies=50", ", vertices=40", ", collar=True", ", boundary=0"]
)
def test_mesh_fills_the_domain_and_leaves_the_lake(ridge, solver, options):
    res = tg.quantreg(f"z ~ tri(x, y, domain=CITY{options})", within(CITY, ridge)).fit(
        lam=0.3, solver=solver
    )
    triangles = shapely.polygons(res.smooths[0].vertices[res.smooths[0].triangles])
    assert shapely.area(triangles).sum() == pytest.approx(CITY.area)
    assert shapely.area(shapely.intersection(triangles, LAKE)).sum() < 1e-12
    assert res.objective == pytest.approx(highs_objective(res.model, 0.5, 0.3), rel=1e-6)
    with pytest.warns(tg.ExtrapolationWarning):
        assert list(res.predict({"x": [0.5, 0.3, 1], "y": [0.5, 0.5, 1]}).isna()) == [
            True,
            False,
            False,
        ]


def test_domain_may_be_shapely_geojson_a_file_or_corners(ridge, tmp_path):
    corners = [[0, 0], [1, 0], [1, 1], [0, 1]]
    geometry = {"type": "Polygon", "coordinates": [[*corners, corners[0]]]}
    collection = {
        "type": "FeatureCollection",
        "features": [{"type": "Feature", "geometry": geometry}],
    }
    (path := tmp_path / "city.geojson").write_text(json.dumps(collection))
    objectives = []
    for domain in shapely.Polygon(corners), geometry, json.dumps(geometry), path, corners[::-1]:  # noqa: B007
        objectives.append(tg.quantreg("z ~ tri(x, y, domain=domain)", ridge).fit(lam=0.3).objective)
    assert objectives == pytest.approx([objectives[0]] * 5)


def test_sites_on_a_slanted_outline_make_no_slivers():
    x, y = np.indices((9, 9)).reshape(2, -1) / 8
    data = pd.DataFrame({"x": 0.8 * x - 0.6 * y, "y": 0.6 * x + 0.8 * y, "z": np.sin(5 * x * y)})
    outline = data[["x", "y"]].to_numpy()[[0, 8, 80, 72]]  # noqa: F841
    assert abs(tg.quantreg("z ~ tri(x, y, domain=outline)", data).design.H).max() < 50


def test_islands_are_fitted_apart(ridge):
    islands = shapely.box(0, 0, 0.45, 1).union(shapely.box(0.55, 0, 1, 1))
    data = within(islands, ridge).eval("z = x + (x > 0.5) * (5 - 3 * y)")
    assert_close(
        tg.quantreg("z ~ tri(x, y, domain=islands)", data).fit(lam=1e6).fittedvalues, data["z"]
    )
    with pytest.raises(tg.InputError, match="too few sites"):
        tg.quantreg("z ~ tri(x, y, domain=islands)", data[data["x"] < 0.5])


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        (CITY, r"\d+ of the 151 sites lie outside the domain"),
        ([[0, 0], [1, 1], [1, 0], [0, 1]], "Self-intersection"),
        (shapely.Point(0, 0), "must hold polygons"),
        ("no such file", "No such file"),
        ([[0, "a"]], "must be a shapely polygon"),
        ('{"type": "Polygon"', "not a readable GeoJSON"),
    ],
)
def test_bad_domain_is_named(ridge, domain, message):
    with pytest.raises(tg.InputError, match=message):
        tg.quantreg("z ~ tri(x, y, domain=domain)", ridge)


def test_missing_extra_is_named(ridge, monkeypatch):
    monkeypatch.setitem(sys.modules, "shapely", None)
    with pytest.raises(ImportError, match=r"triogram-stats\[geo\]"):
        tg.quantreg("z ~ tri(x, y, domain=CITY)", ridge)


@pytest.mark.parametrize("west", [10, 179.5, -180.5, -0.5])
def test_longitude_and_latitude_fit_as_their_projection_does_anywhere(ridge, west):
    latitude = 60 + ridge["y"] / 2
    shrink = np.cos(np.radians((latitude.min() + latitude.max()) / 2))
    expected = tg.quantreg("z ~ tri(x, y)", ridge.assign(x=ridge["x"] * shrink, y=latitude)).fit(
        lam=0.3
    )
    data = ridge.assign(x=(west + ridge["x"] + 180) % 360 - 180, y=latitude)
    res = tg.quantreg("z ~ tri(x, y, coords='lonlat')", data).fit(lam=0.3)
    assert_close(res.predict(data.assign(x=data["x"] % 360)), expected.fittedvalues)
    assert res.plot().get_aspect() == pytest.approx(1 / shrink)
    lines = [
        np.array(line)
        for one in res.to_geojson()["features"]
        for line in one["geometry"]["coordinates"]
    ]
    assert max(np.abs(line[:, 0]).max() for line in lines) <= 180 + 1e-9
    assert max(np.ptp(line[:, 0]) for line in lines) < 1


def test_projected_coordinates_are_not_taken_for_degrees(ridge):
    with pytest.raises(tg.InputError, match="longitude and then latitude"):
        tg.quantreg("z ~ tri(x, 100 + y, coords='lonlat')", ridge)
