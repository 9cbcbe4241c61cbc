"""Choosing the method of factorization."""

from __future__ import annotations

from collections.abc import Callable

from scipy.sparse import csc_array

from triogram._cholesky.protocol import Analysis
from triogram._cholesky.simplicial import SimplicialAnalysis
from triogram._support.arrays import Floats

LARGE = 6000
"""A matrix with more unknowns than this uses the compiled kernels. For a smaller one, a fit takes
less time than compiling would. The value leaves room for a collar and some other terms beside a
mesh of 5,000 vertices."""
_MOST_SIMPLICIAL_FLOPS = 1e8
"""A factorization that takes more operations than this also uses the compiled kernels. qdldl needs
a fortieth of a second for so many, so the hundred of a tuned fit repay loading the kernels."""


def analyse(
    upper: csc_array,
    places: Floats | None = None,
    large: int = LARGE,
    before_compiled: Callable[[], None] = lambda: None,
) -> Analysis:
    """Analyse the upper triangle of a symmetric matrix, which must store its whole diagonal.

    `places` holds the two or three coordinates of the first unknowns, with NaN for any that have
    none. They are only a hint for the order of elimination. `before_compiled` is called if the
    matrix proves to need kernels, so that the caller can compile its own kernels at the same time.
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
