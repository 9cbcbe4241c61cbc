import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import gaussian_kde

import triogram as tg
from tests.reference import assert_close
from triogram._mesh import Mesh
from triogram._mesh.exponential import masses, second_moments

TRIANGLE = [[0, 0], [1, 0], [0, 1]]


def shares(n, seed, shape=(1, 1, 3)):
    """Points of a triangle whose density is highest along two of its edges."""
    return pd.DataFrame(np.random.default_rng(seed).dirichlet(shape, n)[:, :2], columns=["x", "y"])


def quadrature(order):
    """Gauss–Legendre on a square that is collapsed onto a triangle: coordinates and weights."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    u, v = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1) / 2 + 0.5
    return np.column_stack([u, (1 - u) * v, (1 - u) * (1 - v)]), np.outer(
        weights, weights
    ).ravel() * (1 - u) / 2


@pytest.mark.parametrize("spread", [0, 1e-13, 1e-8, 1e-4, 0.5, 1.9, 2.1, 8, 60])
def test_moments_equal_quadrature_however_close_the_values(spread):
    values = 3 + spread * np.array([[0, 0.3, 1], [1, 1, 0], [0, 1e-9, 1], [1, 0, 1 - 1e-7]])
    phi, weights = quadrature(80)
    expected = np.einsum("q,qi,qj,qt->tij", weights, phi, phi, np.exp(phi @ values.T))
    np.testing.assert_allclose(second_moments(values, np.ones(4)), expected, rtol=1e-11)
    np.testing.assert_allclose(masses(values, np.ones(4)), expected.sum(axis=(1, 2)), rtol=1e-11)


FITS = {
    "adaptive": lambda data: tg.adaptive("~ tri(x, y, domain=TRIANGLE)", data, "density").fit(),
    "penalized": lambda data: tg.density("~ tri(x, y, domain=TRIANGLE)", data).fit(),
    "log-concave": lambda data: tg.density(
        "~ tri(x, y, domain=TRIANGLE, constraint='concave')", data
    ).fit(0.1),
    "standardized": lambda data: tg.density(
        "~ tri(x, y, domain=TRIANGLE, coords='standardize')", data
    ).fit(1),
}


@pytest.mark.parametrize("name", FITS)
def test_density_integrates_to_one_beats_a_kernel_and_is_what_it_samples(name, tmp_path):
    train, test = shares(400, 0), shares(3000, 1)
    FITS[name](train).save(tmp_path / "model")
    res = tg.load(tmp_path / "model")
    mesh, (phi, weights) = Mesh(res.smooths[0].vertices, res.smooths[0].triangles), quadrature(12)
    nodes = pd.DataFrame((phi @ mesh.corners).reshape(-1, 2), columns=["x", "y"])
    mass = np.outer(mesh.areas, weights).ravel() * res.predict(nodes).to_numpy()
    drawn = res.sample(100_000, seed=1)
    assert mass.sum() == pytest.approx(1, abs=1e-7)
    assert list(drawn.mean()) == pytest.approx(mass @ nodes.to_numpy(), abs=2e-3)
    assert (drawn["x"] * drawn["y"]).mean() == pytest.approx(
        mass @ (nodes["x"] * nodes["y"]), rel=0.01
    )
    assert res.llf == pytest.approx(np.log(res.predict(train)).sum())
    assert np.log(res.predict(test)).mean() > gaussian_kde(train.T).logpdf(test.T).mean()
    assert res.plot().has_data()
    with pytest.warns(tg.ExtrapolationWarning, match="zero"):
        assert res.predict({"x": [2], "y": [2]}).item() == 0


@pytest.mark.parametrize("constraint", [None, "concave"])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # Clarabel's, not ours
def test_penalized_density_has_the_objective_of_an_exponential_cone_program(constraint):
    data = shares(40, 2, (3, 3, 3))
    res = tg.density("~ tri(x, y)", data, constraint=constraint).fit(0.2)
    design = tg.quantreg("x ~ tri(x, y) - 1", data).design
    mesh, (phi, weights) = Mesh(res.smooths[0].vertices, res.smooths[0].triangles), quadrature(5)
    g, logs = cp.Variable(40), np.log(np.outer(mesh.areas, weights).ravel())
    at_nodes = (phi @ np.eye(40)[mesh.triangles]).reshape(-1, 40)
    cost = (
        -cp.sum(design.A @ g)
        + 40 * cp.sum(cp.exp(at_nodes @ g + logs))
        - 40
        + 0.2 * cp.norm1(design.H @ g)
    )
    expected = cp.Problem(cp.Minimize(cost), [design.H @ g <= 0] if constraint else []).solve(
        "CLARABEL"
    )
    assert res.objective == pytest.approx(expected, rel=1e-5)


def test_huge_lambda_gives_the_log_plane_and_units_only_scale_the_density():
    data = shares(200, 3)
    flat = tg.density("~ tri(x, y, domain=TRIANGLE)", data).fit(1e12)
    plane = tg.adaptive(
        "~ tri(x, y)", data, "density", start=(TRIANGLE, [[0, 1, 2]]), max_vertices=3
    ).fit()
    assert flat.p_lambda == 3
    assert_close(flat.fittedvalues, plane.fittedvalues, 1e-5)
    small, large = (tg.density("~ tri(x, y)", data * k + 7 * k).fit(0.3) for k in (1, 1e4))
    assert_close(large.fittedvalues * 1e8, small.fittedvalues, 1e-5)


def test_log_odds_of_pooled_groups_is_the_log_ratio_of_their_densities():
    data = pd.concat(
        [shares(1500, 0, (1, 1, 3)).assign(g="a"), shares(1500, 1, (2, 1, 2)).assign(g="b")]
    )
    res = tg.adaptive("~ tri(x, y, domain=TRIANGLE)", data, "density", by="g").fit()
    new, odds = pd.DataFrame({"x": [0.1, 0.5], "y": [0.1, 0.2]}), res.log_odds("a", "b")
    assert_close(odds(new["x"], new["y"]), np.log(res.predict(new)["a"] / res.predict(new)["b"]))
    assert list(odds(new)) == pytest.approx(np.log([4, 0.3]), abs=0.35)
    assert odds.plot().has_data()
