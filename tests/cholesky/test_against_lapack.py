from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.cholesky.patterns import KINDS, positive_matrix, whole
from triogram._cholesky import NotPositiveError, panels, schedule, supernodal
from triogram._cholesky.dissection import dissect
from triogram._cholesky.graph import graph_of
from triogram._cholesky.minimum_degree import minimum_degree
from triogram._cholesky.simplicial import SimplicialAnalysis
from triogram._cholesky.supernodal import SupernodalAnalysis
from triogram._cholesky.tree import elimination_tree

kinds, sizes, seeds = st.sampled_from(KINDS), st.integers(1, 300), st.integers(0, 10**6)


def finely_cut(upper, places):
    """Give a small matrix the many panels, stages and strips of a large one."""
    with (
        mock.patch.object(panels, "WIDEST", 7),
        mock.patch.multiple(schedule, _SMALLEST_BATCH=1e5, _WORTH_THREADS=0, _STRIP=2),
    ):
        return SupernodalAnalysis(upper, places)


def dissected(upper, places):
    def tree(graph, _):
        return elimination_tree(
            graph, dissect(graph, np.ones((1, 2)) if places is None else places)
        )

    with mock.patch.object(supernodal, "best_tree", tree):
        return SupernodalAnalysis(upper)


METHODS = {
    "simplicial": lambda upper, places: SimplicialAnalysis(upper),
    "supernodal": SupernodalAnalysis,
    "finely cut": finely_cut,
    "dissected": dissected,
}


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=70)
@given(kinds, sizes, seeds)
@example("dense", 600, 0)
@example("mesh", 900, 0)
@example("one", 1, 0)
def test_solves_determinant_and_inverse_are_lapacks(method, kind, size, seed):
    upper, places = positive_matrix(kind, size, seed)
    cholesky = METHODS[method](upper, places).cholesky()
    cholesky.factor(3 * upper.data)
    cholesky.factor(upper.data)
    matrix = whole(upper)
    inverse, rng = np.linalg.inv(matrix), np.random.default_rng(seed)
    assert_allclose(cholesky.selected_inverse(), inverse[upper.tocoo().coords], atol=1e-11)
    for sides in (), (0,), (1,), (3,), (17,):
        rhs = rng.normal(size=(len(matrix), *sides))
        assert_allclose(cholesky.solve(rhs), inverse @ rhs, atol=1e-10, strict=True)
    assert cholesky.log_determinant() == pytest.approx(np.linalg.slogdet(matrix)[1], abs=1e-9)


@settings(max_examples=50)
@given(kinds, sizes, seeds)
def test_factor_is_lapacks(kind, size, seed):
    upper, places = positive_matrix(kind, size, seed)
    plan = finely_cut(upper, places)
    cholesky = plan.cholesky()
    cholesky.factor(upper.data)
    layout, found = plan.panels, np.zeros(upper.shape)
    for p, height in enumerate(layout.height):
        rows = layout.rows[layout.row_start[p] :][:height]
        panel = cholesky._L[layout.start[p] : layout.start[p + 1]].reshape(-1, height).T
        found[rows, layout.first[p] : layout.first[p + 1]] = np.tril(panel)
    assert_allclose(found, np.linalg.cholesky(whole(upper)[plan.order][:, plan.order]), atol=1e-12)


@settings(max_examples=50)
@given(kinds, sizes, seeds)
def test_tree_counts_the_entries_of_the_factor(kind, size, seed):
    upper, _ = positive_matrix(kind, size, seed)
    graph = graph_of(upper)
    tree = elimination_tree(graph, minimum_degree(graph))
    assert sorted(tree.order) == list(range(upper.shape[0]))
    filled = whole(upper)[tree.order][:, tree.order] != 0
    for j in range(len(filled)):
        below = j + 1 + np.flatnonzero(filled[j + 1 :, j])
        filled[np.ix_(below, below)] = True
        assert (tree.lengths[j], tree.parent[j]) == (len(below) + 1, [*below, -1][0])


@pytest.mark.parametrize("method", METHODS)
@given(kinds, sizes, seeds, st.sampled_from([np.nan, np.inf, -np.inf, -1e6]))
def test_bad_matrix_is_reported_and_the_next_is_factored(method, kind, size, seed, bad):
    upper, places = positive_matrix(kind, size, seed)
    cholesky, spoilt = METHODS[method](upper, places).cholesky(), upper.data.copy()
    spoilt[seed % upper.nnz] = bad
    for _ in "first", "after a good one":
        with pytest.raises(NotPositiveError):
            cholesky.factor(spoilt)
        cholesky.factor(upper.data)
        assert_allclose(cholesky.solve(whole(upper).sum(axis=1)), 1)
