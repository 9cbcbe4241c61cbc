"""The compiled path, held to the plain one, to HiGHS and to SuperLU's order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu

import triogram as tg
from tests.cholesky.patterns import positive_matrix
from tests.reference import highs_objective
from triogram._cholesky import analyse, choice, supernodal
from triogram._cholesky.dissection import dissect
from triogram._cholesky.graph import graph_of
from triogram._cholesky.ordering import best_tree
from triogram._cholesky.tree import elimination_tree
from triogram._solvers import NormalEquations, fused_pairs, products
from triogram._solvers.fused_pairs import FusedPairs
from triogram._solvers.pairs import PlainPairs
from triogram._support import memory, threads


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(choice, "_MOST_SIMPLICIAL_FLOPS", -1)
    monkeypatch.setattr(fused_pairs, "_BLOCK", 100)
    monkeypatch.setattr(products, "_SMALLEST_BLOCK", 100)


@pytest.mark.parametrize(("soft", "limited"), [(250, 250), (130, 420)])
def test_fused_arithmetic_is_the_plain_one(as_if_large, soft, limited):
    def run(kind):
        rng = np.random.default_rng(0)
        pairs = kind(*rng.lognormal(size=(2, soft + limited)), soft)
        rows, duals = rng.normal(size=(2, limited + 5))
        pairs.add_ratios(rows)
        predictor, falls = pairs.change(duals, None)
        aim = pairs.centring_aim(predictor, 0.5)
        pairs.shift(rows, aim)
        change, more_falls = pairs.change(rows, aim)
        corrected = pairs.corrected_aim(change, aim, 0.7, 0.9, 0.5)
        totals = [pairs.total(), pairs.total_after(change, 0.1, 0.2)]
        pairs.move(change, 0.01, 0.02)
        return np.concatenate([rows, falls, more_falls, aim, corrected, totals, [pairs.total()]])

    assert_allclose(run(FusedPairs), run(PlainPairs), rtol=1e-9)


@pytest.mark.parametrize("q", [0.05, 0.5])
@pytest.mark.parametrize("constraint", [None, "concave"])
def test_compiled_fit_is_the_optimum(as_if_large, ridge, q, constraint):
    model = tg.quantreg(f"z ~ tri(x, y, constraint={constraint!r}) + w + zone", ridge)
    res = model.fit(q, 0.3, "frisch-newton")
    assert res.solver == "frisch-newton"
    assert res.objective == pytest.approx(highs_objective(model, q, 0.3))


def test_matrix_that_is_sorted_later_keeps_its_products(as_if_large):
    rng = np.random.default_rng(0)
    X = sparse.csr_array((rng.random(600), np.tile([2, 0, 1], 200), np.arange(0, 601, 3)))
    system = NormalEquations(X, 200)
    X.sort_indices()
    assert_allclose(system.times(np.arange(3.0)), X.toarray() @ np.arange(3.0))


def test_number_of_threads_changes_no_bit(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 4)
    monkeypatch.setattr(fused_pairs, "_BLOCK", 5000)
    monkeypatch.setattr("triogram._cholesky.schedule._WORTH_THREADS", 0)
    monkeypatch.setattr(products, "_SMALLEST_BLOCK", 5000)
    data, counts = tg.datasets.make_ridge(10_000), set()

    def counted(function, items):
        counts.add(min(threads.thread_count(), len(items)))
        return threads.in_threads(function, items)

    monkeypatch.setattr(supernodal, "in_threads", counted)
    for kind in tg.quantreg, tg.ols:
        counts.clear()
        alone = kind("z ~ tri(x, y)", data).fit(lam=0.3, n_jobs=1)
        assert max(counts) == 1
        shared = kind("z ~ tri(x, y)", data).fit(lam=0.3, n_jobs=3)
        assert max(counts) == 3
        assert (alone.fittedvalues == shared.fittedvalues).all()
        assert alone.p_lambda == shared.p_lambda


@pytest.mark.parametrize(
    "terms",
    [
        "tri(x, y)",
        "tri(x, y, by=side)",
        "tri(x, y) + tri(u, v, vertices=100)",
        "tv(u, knots=30) + tri(x, y) + tv(v, knots=30) + u:v",
        "tri(x, y, vertices=300) + re(anywhere)",
        "tri(x, y) + re(nearby)",
        "tv(u)",
    ],
)
def test_order_has_no_more_fill_than_superlus(terms):
    rng, data = np.random.default_rng(0), tg.datasets.make_ridge(2000)
    data["u"], data["v"] = rng.random((2, 2000))
    data["side"], data["anywhere"] = rng.choice(list("abc"), 2000), rng.integers(700, size=2000)
    data["nearby"] = (20 * data["x"]).round() * 21 + (20 * data["y"]).round()
    problem = tg.quantreg(f"z ~ {terms}", data)._program.problem
    upper = products.gram_pattern(problem.X).astype(float)
    matrix = sparse.csc_array(upper + upper.T + upper.shape[0] * sparse.eye_array(upper.shape[0]))
    theirs, graph = splu(matrix, "MMD_AT_PLUS_A", 0).L.nnz, graph_of(upper)
    assert best_tree(graph, problem.places).lengths.sum() < 1.15 * theirs
    if terms == "tri(x, y)":
        assert elimination_tree(graph, dissect(graph, problem.places)).lengths.sum() < 1.3 * theirs


def test_band_is_not_grouped_into_dense_triangles():
    band = sparse.diags_array([9.0, 1, 1], offsets=[0, 1, 2], shape=(7000, 7000), format="csc")
    assert analyse(sparse.csc_array(band)).panels.start[-1] < 40 * 7000


def test_few_unknowns_are_compiled_for_only_if_they_fill_in_heavily():
    assert not analyse(*positive_matrix("mesh", 5000, 0)).is_compiled
    assert analyse(*positive_matrix("dense", 1300, 0)).is_compiled


def test_factor_too_large_for_memory_is_refused_before_it_is_laid_out(monkeypatch):
    upper, places = positive_matrix("mesh", 7000, 0)
    monkeypatch.setattr(memory, "memory_limit", lambda: 10**6)
    monkeypatch.setattr(supernodal, "cut_panels", None)
    with pytest.raises(tg.TooLargeError, match="Factoring 7,003 equations"):
        analyse(upper, places)
