import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.spatial import ConvexHull

import triogram as tg
from tests.reference import assert_close
from triogram._mesh import Locator, enclosing
from triogram._mesh.refine import Candidates

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]], [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]


def test_rao_statistic_of_every_candidate_is_the_drop_in_rss(ridge):
    model = tg.adaptive("z ~ tri(x, y) + w", ridge, start=SQUARE, weights="u")
    sample = model._specification.samples[0]
    fit, new = (
        sample.fit(model._specification.starts),
        Candidates.lattice(model._specification.starts[0], 3),
    )
    drops = [fit.deviance - sample.fit([new.insert(k)[0]]).deviance for k in range(len(new))]
    assert len(new) == 8 * 3 + 4 * 3
    assert_close(fit.rao(0, new), drops)


@pytest.mark.parametrize("options", [{}, {"deletion": "edge"}, {"refine": True}])
def test_each_steps_statistic_is_its_change_in_rss_and_gcv_chooses(ridge, options):
    res = tg.adaptive("z ~ tri(x, y) + zone", ridge, **options).fit()
    path = res.path
    assert_close(path["statistic"][1:], path["rss"].diff().abs()[1:])
    assert (path["dimension"].diff()[1:] == np.where(path["phase"][1:] == "add", 1, -1)).all()
    assert path["dimension"].iloc[-1] == 5
    assert path["score"].min() == pytest.approx(
        (res.resid**2).mean() / (1 - 4 * res.dimension / 151) ** 2
    )


def test_refining_finds_a_hinge_between_the_candidates(ridge):
    data = ridge.query("x + y < 1").assign(z=lambda d: np.minimum(d["x"] / 0.42, d["y"] / 0.58))
    start = [[0, 0], [1, 0], [0, 1]], [[0, 1, 2]]
    plain, refined = (
        tg.adaptive("z ~ tri(x, y)", data, start=start, refine=flag, max_vertices=4).fit()
        for flag in (False, True)
    )
    assert refined.resid.std() < plain.resid.std() / 3


def test_limits_on_points_angles_and_vertices_hold(ridge):
    res = tg.adaptive(
        "z ~ tri(x, y)", ridge, start=SQUARE, min_points=9, min_angle=20, max_vertices=8
    ).fit()
    (mesh,) = res._fit.members[0].largest
    a, b, c = np.sort(np.linalg.norm(mesh.corners - np.roll(mesh.corners, 1, axis=1), axis=2)).T
    assert len(mesh.vertices) == 8
    assert (
        np.bincount(Locator(mesh).locate(res.model._specification.samples[0].points[0])[0]).min()
        >= 9
    )
    assert np.degrees(np.arccos((b * b + c * c - a * a) / (2 * b * c))).min() >= 20


@settings(max_examples=15)
@given(st.integers(0, 1000))
def test_fit_follows_any_affine_map_of_the_sites(seed):
    data = tg.datasets.make_ridge(150, seed=seed)
    matrix = np.random.default_rng(seed).normal(size=(2, 2))
    moved = data.copy()
    moved[["x", "y"]] = data[["x", "y"]].to_numpy() @ matrix * [1, 1000] + [5e5, -3]
    first, second = (tg.adaptive("z ~ tri(x, y)", one).fit() for one in (data, moved))
    assert_close(second.fittedvalues, first.fittedvalues)


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_starting_triangles_enclose_the_points_and_no_optimiser_finds_smaller(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(30, 2))

    def area(angles):
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
        sines = np.sin(np.roll(angles, 1) - np.roll(angles, -1))
        height = sines @ (points @ normals.T).max(axis=0)
        return height**2 / (2 * sines.prod()) if (sines > 0).all() else 1e9

    even = 2 * np.pi * np.arange(3) / 3
    smallest = enclosing.smallest_triangle(points)
    equilateral = enclosing.smallest_equilateral(points)
    found = min(
        minimize(area, even + turn, method="Nelder-Mead").fun for turn in np.linspace(0, 2, 12)
    )
    assert ConvexHull(points).volume < smallest.areas[0] <= found * (1 + 1e-9)
    assert equilateral.areas[0] == pytest.approx(
        min(area(even + t) for t in np.linspace(0, 2.1, 3000)), rel=1e-3
    )
    for mesh in smallest, equilateral:
        assert (Locator(mesh).locate(points)[0] == 0).all()


def test_hinge_is_found():
    data = tg.datasets.make_ridge(600, 0.1)
    data["z"] += 4 * np.abs(data["x"] - data["y"]) - data["truth"]
    res = tg.adaptive("z ~ tri(x, y)", data, start=SQUARE, deletion="edge").fit()
    on_diagonal = np.ptp(res.smooths[0].vertices, axis=1) < 1e-9
    ends, folds = res.smooths[0]._space.mesh.quads[:, :2], np.abs(res._gallery().views(0)[0].folds)
    assert folds[on_diagonal[ends].all(axis=1)].sum() == pytest.approx(16, rel=0.02)
    assert np.abs(res.fittedvalues - 4 * np.abs(data["x"] - data["y"])).mean() < 0.02


def test_two_surfaces_may_share_an_axis(ridge):
    ridge["z"] = np.abs(ridge["x"] - ridge["y"]) + np.maximum(ridge["x"], ridge["u"] / 3)
    res = tg.adaptive("z ~ tri(x, y) + tri(x, u)", ridge, start="rectangle").fit()
    parts = res.smooths[0](ridge["x"], ridge["y"]) + res.smooths[1](ridge["x"], ridge["u"])
    assert res.path["dimension"][0] == 6
    assert res.resid.std() < 0.01
    assert_close(res.params["Intercept"] + parts, res.fittedvalues)


def test_average_is_seeded_and_smoother_than_one_mesh():
    data = tg.datasets.make_ridge(300)
    model = tg.adaptive("z ~ tri(x, y)", data, start=SQUARE)
    single, first, again = model.fit(), model.fit(average=8), model.fit(average=8, n_jobs=2)
    assert_close(again.fittedvalues, first.fittedvalues)
    assert_close(
        first.params["Intercept"] + first.smooths[0](data["x"], data["y"]), first.fittedvalues
    )
    assert ((first.fittedvalues - data["truth"]) ** 2).mean() < 0.8 * (
        (single.fittedvalues - data["truth"]) ** 2
    ).mean()


def test_pooled_responses_share_their_largest_mesh_and_are_pruned_apart(ridge):
    res = tg.adaptive("z + w ~ tri(x, y)", ridge).fit()
    assert res["z"]._fit.members[0].largest[0] is res["w"]._fit.members[0].largest[0]
    assert res["w"].dimension == 3 < res["z"].dimension
    assert list(res.predict(ridge)) == ["z", "w"]
    scaled = tg.adaptive("z + I(1e6 * w) ~ tri(x, y)", ridge).fit()
    assert_close(scaled["z"].fittedvalues, res["z"].fittedvalues)


@pytest.mark.parametrize("z", ["0 * x + 3", "1e9 + x - y"])
def test_exact_plane_keeps_the_starting_mesh(ridge, z):
    res = tg.adaptive(f"I({z}) ~ tri(x, y)", ridge).fit()
    assert res.dimension == 3
    assert "Adaptive" in str(res.summary())


@pytest.mark.parametrize(
    "kind", ["contour", "surface", "mesh", "start", "largest", "meshes", "rao", "path"]
)
def test_each_picture_draws(ridge, kind):
    assert all(
        ax.has_data() for ax in np.ravel(tg.adaptive("z ~ tri(x, y) + w", ridge).fit().plot(kind))
    )


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("z ~ tri(2 * x, y)", {"start": SQUARE}, "sites lie outside the starting mesh"),
        ("z ~ tri(x, y)", {"start": SQUARE, "subset": "(x + y < 1) & (y < x)"}, "too few points"),
        ("z ~ tri(x, y)", {"subset": [0, 1, 2]}, "too few points"),
        ("z ~ tri(x, y)", {"start": (SQUARE[0], [[0, 1, 2], [2, 3, 4], [3, 0, 4]])}, "on the side"),
        ("z ~ tri(x, y)", {"start": (SQUARE[0], [[1, 2, 3]])}, "use every vertex"),
        ("z ~ tri(x, y)", {"start": "square"}, "start must be"),
        ("z ~ tri(x, y)", {"max_vertices": 2}, "at least 3"),
        ("z ~ tri(x, y)", {"family": "gamma"}, "family must be"),
        ("z ~ tri(x, y, dummies=3)", {}, "cannot take dummies"),
        ("z ~ tv(x)", {}, r"takes tri\(\)"),
        ("z ~ x", {}, r"needs a tri\(\)"),
        ("z ~ tri(x, y)", {"family": "binomial"}, "between 0 and 1"),
        ("I(z > 99) ~ tri(x, y)", {"family": "binomial"}, "only one class"),
        ("w ~ tri(x, y)", {"family": "poisson"}, "negative in rows"),
        ("Surv(w, z > 3) ~ tri(x, y)", {"family": "hazard"}, "negative times"),
        ("Surv(u, z > 99) ~ tri(x, y)", {"family": "hazard"}, "no events"),
        ("u ~ tri(x, y)", {"family": "hazard"}, r"Surv\(time, event\)"),
        ("Surv(u, z > 3) ~ tri(x, y)", {}, "family='hazard'"),
        ("~ tri(x, y) + w", {"family": "density"}, "one surface and nothing else"),
    ],
)
def test_bad_input_is_named(ridge, formula, options, message):
    with pytest.raises(tg.InputError, match=message):
        tg.adaptive(formula, ridge, **options)


def test_aliased_covariate_is_named(ridge):
    with pytest.warns(tg.AliasWarning, match=": x"):
        res = tg.adaptive("z ~ x + w + tri(x, y)", ridge).fit()
    pd.testing.assert_series_equal(
        res.params.drop("x"), tg.adaptive("z ~ w + tri(x, y)", ridge).fit().params
    )
    assert res.plot().has_data()
