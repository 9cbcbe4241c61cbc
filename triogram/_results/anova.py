"""R's `anova`, for any mixture of fits and collections."""

from __future__ import annotations

import pandas as pd

from triogram._errors import InputError
from triogram._results.quantiles import QuantileResults
from triogram._results.results import Results
from triogram._support.habits import with_our_spelling


@with_our_spelling
def anova(
    *results: Results | QuantileResults,
    joint: bool = True,
    se: str | None = None,
    test: str = "Wald",
    score: str = "tau",
    iid: bool = True,
) -> pd.DataFrame:
    """Test nested linear terms, or test that slopes are equal across quantiles.

    These are the tests of R's `anova.rq`. The fits that are given decide which is made.

    - Given different models at one quantile, or different models of the mean, each smaller model is
      tested against the largest. They must have the same smooths and offsets, and the linear
      columns of a smaller model must be combinations of those of the largest.
    - Given one model at several quantiles, the hypothesis is that no linear coefficient except the
      intercept changes with the quantile. The smooths are free to change. This test is not
      available for `gam`.

    Parameters
    ----------
    *results : Results or QuantileResults
        Fits to the same rows, response and weights. A `QuantileResults` counts as all the fits in
        it.
    joint : bool, default True
        Whether to test the coefficients together, or each by itself.
    se : {"nid", "iid", "ker", "robust"}, optional
        The covariance to use, as `cov_type` in `QuantReg.fit`. It applies only to fits from `rq`,
        `rqss` and `quantreg`, and the first three choices need a model with no smooth. By default
        the fits' own covariance is used, except that `"robust"` replaces `"rqss"`, whose standard
        errors are too large for a test.
    test : {"Wald", "rank"}, default "Wald"
        The kind of test. A rank test is for nested models of a quantile, with no smooth and up to
        20,000 rows and 50 coefficients. It needs no standard errors, so it holds its level far
        better in the tails.
    score : {"tau", "wilcoxon", "normal", "sign"}, default "tau"
        The scores of a rank test. `"tau"` tests the terms at the fits' own quantile, and `"sign"`
        at the median. `"wilcoxon"` and `"normal"` test for a shift of all quantiles at once.
    iid : bool, default True
        Whether the `"tau"` scores take the errors of all rows to have one density.

    Returns
    -------
    DataFrame
        A row for each test. `statistic` is a χ² divided by its degrees of freedom `df`.
        `pvalue` refers it to the F distribution on `df` and `df_resid` degrees of freedom.

    Raises
    ------
    InputError
        If the models are not nested, or differ in their rows, response or weights. Also for fits
        with constraints on their coefficients, with the lasso, or in tiles.

    Warns
    -----
    InferenceWarning
        If so many responses are tied, or so few lie beyond a quantile, that a Wald test cannot be
        trusted.

    See Also
    --------
    Results.test_smooths : Tests of the smooths.

    Examples
    --------
    Does the size of the parcel matter, once the living area is known?

    >>> import triogram as tg
    >>> sales = tg.datasets.load_lucas().iloc[::100]
    >>> small = tg.rq("log(price) ~ log(living_area)", data=sales)
    >>> formula = "log(price) ~ log(living_area) + log(parcel_size)"
    >>> tg.anova(small, tg.rq(formula, data=sales)).round(2)
                                   df  df_resid  statistic  pvalue
    log(price) ~ log(living_area)   1       251      61.13     0.0

    Is each slope the same at the three quartiles?

    >>> quartiles = tg.rq(formula, [0.25, 0.5, 0.75], sales)
    >>> tg.anova(quartiles, joint=False).round(2)
                      df  df_resid  statistic  pvalue
    log(living_area)   2       760       2.85    0.06
    log(parcel_size)   2       760       1.22    0.29
    """
    fits: list[Results] = []
    for given in results:
        if not isinstance(given, Results | QuantileResults):
            raise InputError(
                "anova takes fits from rq, rqss, quantreg, ols or gam, not "
                f"{type(given).__name__}. Pass each fit as a separate argument, as in "
                "anova(small, large)."
            )
        fits += given.values() if isinstance(given, QuantileResults) else [given]
    if not fits:
        raise InputError("anova needs two nested models, or one model at several quantiles.")
    return fits[0].anova(*fits[1:], joint=joint, se=se, test=test, score=score, iid=iid)
