import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, Delaunay

import triogram as tg
from tests.reference import assert_close, highs_objective


def surface(formula, data, lam=0.2):
    return tg.quantreg(formula, data).fit(lam=lam).smooths[0]


@given(st.integers(0, 1000), st.sampled_from([("convex", 1), ("concave", -1)]))
def test_convex_fit_is_convex(seed, shape):
    data = tg.datasets.make_cone(70, 0.1, seed)
    fitted = surface(f"z ~ tri(x, y, constraint={shape[0]!r}, dummies=10)", data, 0.01)
    a, b = fitted.vertices[np.random.default_rng(seed).integers(0, 80, (2, 500))]
    assert (shape[1] * (fitted(a) + fitted(b) - 2 * fitted((a + b) / 2))).min() > -1e-7


def test_dummies_are_exactly_that_many_inside_the_hull_and_follow_their_seed(ridge):
    first, again, other = (
        surface(f"z ~ tri(x, y, dummies=40, seed={k})", ridge).vertices for k in (1, 1, 2)
    )
    assert len(first) == len(ridge) + 40
    assert ConvexHull(first).volume == pytest.approx(ConvexHull(ridge[["x", "y"]]).volume)
    assert (first == again).all()
    assert (first != other).any()


def test_every_interior_edge_has_a_row(ridge):
    design = tg.quantreg("z ~ tri(x, y) + w", ridge).design
    on_hull = len(ConvexHull(ridge[["x", "y"]]).vertices)
    assert design.H.shape == (3 * 151 - 2 * on_hull - 3, 153)
    assert design.columns["tri(x, y)"] == slice(2, 153)


def test_terms_own_lambda_wins(ridge):
    res = tg.quantreg("z ~ tri(x, y, lam=0.5) + tv(u)", ridge).fit(lam=2)
    assert res.lam.to_dict() == {"tri(x, y)": 0.5, "tv(u)": 2}


def test_collar_lets_predictions_pass_the_hull_but_not_pictures(ridge):
    res = tg.quantreg("z ~ tri(x, y, collar=True)", ridge).fit(lam=0.2)
    drawn = np.vstack(
        [line for one in res.to_geojson()["features"] for line in one["geometry"]["coordinates"]]
    )
    assert res.predict({"x": [1.02], "y": [0.5]}).notna().all()
    assert (Delaunay(ridge[["x", "y"]]).find_simplex(drawn, tol=1e-6) >= 0).all()


@pytest.mark.parametrize("boundary", ["2.5", "lambda x, y: 1e3 + x * y"])
def test_boundary_values_are_kept_and_the_intercept_goes(ridge, solver, boundary):
    res = tg.quantreg(f"z ~ tri(x, y, boundary={boundary}) + zone", ridge).fit(
        lam=0.2, solver=solver
    )
    x, y = ridge[["x", "y"]].to_numpy()[ConvexHull(ridge[["x", "y"]]).vertices].T
    assert_close(res.smooths[0](x, y), np.full(len(x), 2.5) if boundary == "2.5" else 1e3 + x * y)
    assert list(res.params.index) == ["zone[T.home]", "zone[T.shop]"]
    assert res.objective == pytest.approx(highs_objective(res.model, 0.5, 0.2), rel=1e-6)


def test_boundary_that_contradicts_the_constraint_is_an_error(cobar):
    x, y = np.indices((5, 5)).reshape(2, -1)
    model = tg.quantreg(
        "z ~ tri(x, y, boundary=lambda x, y: -x * x, constraint='convex')",
        {"x": x, "y": y, "z": x + y},
    )
    with pytest.raises(tg.SolverError, match="contradict"):
        model.fit(lam=1)


def test_order_zero_penalizes_the_area_times_the_slope(ridge):
    plane = ridge.assign(x=10 * ridge["x"], y=10 * ridge["y"], z=30 * ridge["x"] + 40 * ridge["y"])
    res = tg.quantreg("z ~ tri(x, y, order=0)", plane).fit(lam=1e-4)
    assert res.penalty == pytest.approx(5 * ConvexHull(plane[["x", "y"]]).volume, rel=1e-5)


def test_order_zero_reaches_the_optimum_and_flattens_to_the_median(ridge):
    model = tg.quantreg("z ~ tri(x, y, order=0)", ridge)
    assert model.fit(lam=3).objective == pytest.approx(
        model.to_cvxpy(0.5, 3).solve("SCS", eps=1e-8), rel=1e-5
    )
    assert_close(model.fit(lam=1e9).fittedvalues, np.full(151, ridge["z"].median()))
    with pytest.raises(tg.InputError, match="cone program"):
        model.fit(lam=1, solver="frisch-newton")


@pytest.mark.parametrize("size", [4, 12, 60])
def test_vertices_gives_a_mesh_of_that_size_that_covers_the_sites(ridge, solver, size):
    res = tg.quantreg(f"z ~ tri(x, y, vertices={size}) + w", ridge).fit(lam=0.1, solver=solver)
    assert len(res.smooths[0].vertices) == size
    assert res.objective == pytest.approx(highs_objective(res.model, 0.5, 0.1), rel=1e-6)
    assert_close(res.predict(ridge, extrapolate="raise"), res.fittedvalues)


def test_vertices_follow_the_density_of_the_sites():
    data = tg.datasets.make_ridge(5000).eval("x = x ** 3")
    vertices = surface("z ~ tri(x, y, vertices=400)", data).vertices
    assert (vertices[:, 0] < 1 / 8).mean() == pytest.approx(0.5, abs=0.08)


def test_given_vertices_must_cover_the_sites(ridge):
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]])
    assert (
        len(tg.quantreg("z ~ tri(x, y, vertices=corners)", ridge).fit(lam=0).smooths[0].vertices)
        == 5
    )
    corners = corners / 2
    with pytest.raises(tg.InputError, match="sites lie outside the hull of the given vertices"):
        tg.quantreg("z ~ tri(x, y, vertices=corners)", ridge)


def test_mesh_too_large_for_memory_is_refused_with_its_size(ridge, monkeypatch):
    with pytest.raises(tg.TooLargeError, match=r"about [\d,.]+ GB.*vertices="):
        tg.quantreg("z ~ tri(x, y, dummies=10**10)", ridge)
    monkeypatch.setattr("triogram._support.memory.memory_limit", lambda: 10**8)
    many = tg.datasets.make_ridge(60_000)
    with pytest.raises(tg.TooLargeError, match="60,000 vertices"):
        tg.quantreg("z ~ tri(x, y)", many)
    assert tg.quantreg("z ~ tri(x, y, vertices=100)", many).nobs == 60_000
    with pytest.raises(tg.TooLargeError, match="knots="):
        tg.quantreg("z ~ tri(x, y) + tv(truth)", many.head(8000))
