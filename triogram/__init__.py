"""Quantile surfaces for scattered data, by penalized triograms.

>>> import triogram as tg
>>> res = tg.quantreg("z ~ tri(x, y, dummies=388)", tg.datasets.load_cobar()).fit(lam=0.001)
>>> res.p_lambda
38
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
# The terms are here for `help`. A star import must not let them hide the standard library's `re`.
__all__ = [name for name in __all__ if name not in ("re", "tri", "tv")]
