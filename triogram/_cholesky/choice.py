"""Which method factors a pattern. The choice rests on the pattern alone."""

from __future__ import annotations

from collections.abc import Callable

from scipy.sparse import csc_array

from triogram._cholesky.protocol import Analysis
from triogram._cholesky.simplicial import SimplicialAnalysis
from triogram._support.arrays import Floats

LARGE = 6000
"""Up to this many unknowns a fit takes less time than compiling would.

It leaves room for a collar and some other terms beside a mesh of 5,000 vertices.
"""
_MOST_SIMPLICIAL_FLOPS = 4e8
"""qdldl needs a tenth of a second for these, and dense panels are then ten times as quick."""


def analyse(
    upper: csc_array,
    places: Floats | None = None,
    large: int = LARGE,
    before_compiled: Callable[[], None] = lambda: None,
) -> Analysis:
    """Analyse the upper triangle of a symmetric matrix, which must store its whole diagonal.

    `places` are where the first unknowns lie in a plane, with NaN for any that lie nowhere.
    They are only a hint for the order of elimination. `before_compiled` is called if the matrix
    proves to need kernels, so that the caller can compile its own in the same wait.
    """
    size = upper.shape[0]
    # No order can do better than to spread the entries evenly over the columns, with no fill.
    fewest_flops, most_flops = upper.nnz**2 / max(size, 1), size**3 / 3
    if size <= large and fewest_flops <= _MOST_SIMPLICIAL_FLOPS:
        simplicial = SimplicialAnalysis(upper)
        if most_flops <= _MOST_SIMPLICIAL_FLOPS or simplicial.flops() <= _MOST_SIMPLICIAL_FLOPS:
            return simplicial

    before_compiled()
    from triogram._cholesky.supernodal import SupernodalAnalysis

    return SupernodalAnalysis(upper, places)
