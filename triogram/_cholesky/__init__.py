"""Sparse Cholesky factorizations that analyse a pattern once and then take new values.

`analyse` gives a small matrix to qdldl (`simplicial`), and a large one to the supernodal
method of this package (`supernodal`), whose modules are best read in this order:

==============  ==========================================================================
`ordering`      The order of elimination: `minimum_degree` or `dissection`, if that is better
`tree`          The elimination tree, and the length of each column of L
`panels`        Columns are grouped into dense panels, and the links between them are listed
`schedule`      Which panels can be worked on at the same time
`factor`        A = LL'
`substitute`    Solving with L and L'
`inverse`       The entries of A⁻¹ on the pattern of L
==============  ==========================================================================

Those modules import numba, so nothing here imports them until a large matrix comes.
"""

from triogram._cholesky.choice import LARGE, analyse
from triogram._cholesky.protocol import Analysis, Cholesky, NotPositiveError

__all__ = ["LARGE", "Analysis", "Cholesky", "NotPositiveError", "analyse"]
