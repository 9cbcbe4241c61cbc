"""R's `anova`, for any mixture of fits and collections."""

from __future__ import annotations

import pandas as pd

from triogram._errors import InputError
from triogram._results.quantiles import QuantileResults
from triogram._results.results import Results


def anova(
    *results: Results | QuantileResults,
    joint: bool = True,
    se: str | None = None,
    test: str = "Wald",
) -> pd.DataFrame:
    """Test nested linear terms, or equal slopes across quantiles, as R's `anova.rq` does.

    Parameters
    ----------
    *results
        Fits to the same rows. Nested models at one quantile, or of the mean, are each tested
        against the largest; they may have smooths, if all have the same ones. For a collection,
        or one model at several quantiles, the test is that no linear coefficient but the intercept
        changes with the quantile.
    joint
        Whether to test the coefficients together, or each by itself.
    se
        `"nid"`, `"iid"`, `"ker"` or `"robust"`. By default the fits' own covariance is used, but
        `"robust"` in place of `"rqss"`, which is too wide for a test.
    test
        Only `"Wald"` is offered.

    Returns
    -------
    DataFrame
        `statistic` is Wald's χ² over its `df`, and `pvalue` is from F on `df` and `df_resid`.

    Examples
    --------
    >>> import triogram as tg
    >>> ore = tg.datasets.load_cobar()
    >>> tg.anova(tg.rq("z ~ x", data=ore), tg.rq("z ~ x + y", data=ore))[["df", "df_resid"]]
           df  df_resid
    z ~ x   1        35
    >>> tg.anova(tg.rq("z ~ x + y", [0.25, 0.5, 0.75], ore), joint=False).index.tolist()
    ['x', 'y']
    """
    if test != "Wald":
        raise InputError(f"test={test!r} is not offered. anova makes Wald tests: leave test out.")
    fits: list[Results] = []
    for given in results:
        if not isinstance(given, Results | QuantileResults):
            raise InputError(
                "anova takes fits from rq, rqss, quantreg, ols or gam, each as an argument of its "
                f"own, not {type(given).__name__}."
            )
        fits += given.values() if isinstance(given, QuantileResults) else [given]
    if not fits:
        raise InputError("anova needs two nested models, or one model at several quantiles.")
    return fits[0].anova(*fits[1:], joint=joint, se=se)
