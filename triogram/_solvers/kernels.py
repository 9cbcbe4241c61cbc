"""All the compiled code of the package, so that a new install waits for it only once."""

from functools import cache

# Two processes work from the two ends, so those at the end import no other kernels.
_MODULES = (
    "triogram._cholesky.factor",
    "triogram._cholesky.inverse",
    "triogram._cholesky.substitute",
    "triogram._solvers.fused_products",
    "triogram._solvers.fused_pairs",
    "triogram._cholesky.minimum_degree",
)


@cache
def compile_kernels() -> None:
    """Compile every kernel, or read it from the cache, so that no worker has to compile one."""
    from triogram._support.compiling import import_kernels

    import_kernels(_MODULES)
