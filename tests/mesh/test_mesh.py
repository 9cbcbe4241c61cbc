import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, Delaunay

from triogram._mesh import Locator, Mesh, delaunay, distinct, placement
from triogram._mesh.clip import clip_to_polygon
from triogram._mesh.mesh import cross

seeds = st.integers(0, 10**6)


def random_mesh(seed, n=80):
    return delaunay(np.random.default_rng(seed).random((n, 2)))[0]


def lattice(size):
    return np.indices((size, size)).reshape(2, -1).T / (size - 1)


def triangle_set(triangles):
    return set(map(tuple, np.sort(triangles, axis=1)))


@given(seeds)
def test_plane_has_zero_roughness(seed):
    mesh = random_mesh(seed)
    jumps = mesh.jumps()
    assert np.abs(jumps @ (3 + mesh.vertices @ [2, -5])).max() < 1e-12 * abs(jumps).max()


@given(seeds, st.floats(0.1, 10))
def test_hinge_has_its_change_of_slope_times_its_length(seed, slope):
    rng = np.random.default_rng(seed)
    spine = np.column_stack([np.zeros(21), np.linspace(0, 2, 21)])
    others = rng.uniform([0.1, 0], [1, 2], (40, 2))
    others[::2, 0] *= -1
    mesh = delaunay(np.vstack([spine, others]))[0]
    jumps = mesh.jumps() @ (slope * np.maximum(mesh.vertices[:, 0], 0))
    assert jumps.sum() == pytest.approx(2 * slope)
    assert np.abs(jumps).sum() == pytest.approx(2 * slope)


def test_gradient_rows_of_a_plane_add_up_to_its_slope_times_the_area():
    mesh = random_mesh(0)
    rows = (mesh.gradients() @ (mesh.vertices @ [3, 4])).reshape(-1, 2)
    assert rows.sum(axis=0) == pytest.approx(np.array([3, 4]) * ConvexHull(mesh.vertices).volume)


@given(seeds)
def test_sites_in_general_position_get_qhulls_triangles(seed):
    mesh = random_mesh(seed)
    assert triangle_set(mesh.triangles) == triangle_set(Delaunay(mesh.vertices).simplices)


@given(seeds)
def test_lattice_is_triangulated_alike_in_any_order_and_with_any_rounding(seed):
    points = lattice(9)
    moved = np.random.default_rng(seed).permutation(points * 0.7 + 4.6e6) - 4.6e6
    assert triangle_set(delaunay(moved, 2e-9)[0].triangles) == triangle_set(
        delaunay(points)[0].triangles
    )


@pytest.mark.parametrize("decimals", [5, 6, 8, 16])
def test_rotated_lattice_has_no_slivers_even_when_rounded(decimals):
    c, s = np.cos(np.pi / 6), np.sin(np.pi / 6)
    mesh = delaunay(np.round(lattice(12) @ [[c, s], [-s, c]], decimals))[0]
    assert mesh.areas == pytest.approx(np.full(2 * 11**2, 0.5 / 11**2), rel=1e-3)


def test_crowd_at_one_spot_becomes_one_vertex():
    crowd = 0.5 + 1e-12 * np.random.default_rng(0).normal(size=(50_000, 2))
    kept, label = distinct(np.vstack([lattice(2), crowd]))
    assert len(kept) == 5
    assert len(set(label[4:])) == 1


@pytest.mark.parametrize("count", [50, 5000])
def test_location_interpolates_as_scipy_does(count):
    rng, mesh = np.random.default_rng(1), random_mesh(2)
    values, points = rng.normal(size=80), rng.uniform(-0.2, 1.2, (count, 2))
    triangle, weights = Locator(mesh).locate(points)
    found = np.where(triangle < 0, np.nan, (values[mesh.triangles[triangle]] * weights).sum(axis=1))
    np.testing.assert_allclose(found, LinearNDInterpolator(mesh.vertices, values)(points))


@given(seeds)
def test_points_on_the_hull_are_inside(seed):
    mesh = random_mesh(seed)
    a, b = mesh.vertices[mesh.sides[mesh.boundary].T]
    points = np.vstack([a, 0.3 * a + 0.7 * b])
    triangle, weights = Locator(mesh).locate(points)
    assert (triangle >= 0).all()
    np.testing.assert_allclose(np.einsum("pk,pkd->pd", weights, mesh.corners[triangle]), points)


def test_location_finds_its_way_around_a_hole():
    full = delaunay(lattice(11))[0]
    mesh = Mesh(
        full.vertices, full.triangles[np.abs(full.corners.mean(axis=1) - 0.5).max(axis=1) > 0.3]
    )
    points = np.random.default_rng(0).random((3000, 2))
    assert ((Locator(mesh).locate(points)[0] < 0) == (np.abs(points - 0.5).max(axis=1) < 0.3)).all()


@given(seeds)
def test_collar_is_strictly_convex_and_about_one_spacing_out(seed):
    hull = ConvexHull(points := np.random.default_rng(seed).random((200, 2)))
    ring = placement.collar(placement.hull(points), 200)
    sides = np.roll(ring, -1, axis=0) - ring
    clearance = (ring @ hull.equations[:, :2].T + hull.equations[:, 2]).max(axis=1)
    assert (cross(sides, np.roll(sides, -1, axis=0)) > 0).all()
    assert clearance / np.sqrt(hull.volume / 200) == pytest.approx(np.ones(len(ring)), abs=0.35)


@given(seeds, st.sampled_from([3, 4, 200]), st.sampled_from([1, 1e-3]))
def test_points_in_a_hull_are_those_that_qhull_locates(seed, size, width):
    rng = np.random.default_rng(seed)
    sites, points = rng.random((size, 2)) * [1, width], rng.normal(0.5, 0.5, (500, 2)) * [1, width]
    expected = Delaunay(sites).find_simplex(points) >= 0
    assert (placement.in_hull(placement.hull(sites), points) == expected).all()


def test_samples_are_uniform():
    draws = delaunay(np.vstack([lattice(2), [[0.1, 0.2]]]))[0].sample(
        40_000, np.random.default_rng(0)
    )
    counts = np.histogram2d(*draws.T, 4, [[0, 1], [0, 1]])[0]
    assert counts == pytest.approx(np.full((4, 4), 2500), rel=0.08)


def test_clipping_keeps_the_area_and_the_heights_inside():
    mesh = delaunay(lattice(7))[0]
    corners = np.array([[0.1, 0.1], [0.9, 0.2], [0.4, 0.95]])
    plane = np.column_stack([mesh.vertices, mesh.vertices @ [1, 2]])
    points, triangles = clip_to_polygon(plane, mesh.triangles, corners)
    assert Mesh(points[:, :2], triangles).areas.sum() == pytest.approx(ConvexHull(corners).volume)
    np.testing.assert_allclose(points[:, 2], points[:, :2] @ [1, 2])
