"""All the compiled code of the package, so that a new install waits for it only once."""

import sys
from functools import cache

# A second process compiles this list in reverse order. The last modules import no other kernels, so
# that it does not repeat the work of the first process.
_MODULES = (
    "triogram._cholesky.factor",
    "triogram._cholesky.inverse",
    "triogram._cholesky.substitute",
    "triogram._solvers.fused_products",
    "triogram._solvers.fused_pairs",
    "triogram._cholesky.minimum_degree",
)
_TO_LOAD, _TO_COMPILE = 4000, 150_000
"""Without the kernels, a fit of `gam` with the first number of unknowns loses about as long as it
takes to load them. Matrices with the second number between them lose as long as it takes to compile
them. Part `kernels` of the benchmarks measures the loss."""
_NO_GAIN = 300
"""With fewer unknowns, the kernels are no quicker."""


class _Uncompiled:
    """The unknowns that this process has been asked to factor over and over, without kernels."""

    unknowns = 0


def kernels_repay(unknowns: int) -> bool:
    """Tell whether to use the kernels for many factorizations of a matrix of this size.

    They take time to load, and more to compile. That time is spent only when as much would be lost
    without them. Loading counts this matrix too, but compiling only the earlier ones, so that a
    first small fit never waits for the compiler.
    """
    if all(module in sys.modules for module in _MODULES):
        return True
    if unknowns < _NO_GAIN:
        return False
    earlier, _Uncompiled.unknowns = _Uncompiled.unknowns, _Uncompiled.unknowns + unknowns
    return earlier >= _TO_COMPILE or (_Uncompiled.unknowns >= _TO_LOAD and _are_cached())


@cache
def _are_cached() -> bool:
    from triogram._support.compiling import load_kernels

    return load_kernels(_MODULES)


@cache
def compile_kernels() -> None:
    """Compile every kernel, or read it from the cache, so that no worker has to compile one."""
    from triogram._support.compiling import import_kernels

    import_kernels(_MODULES)
