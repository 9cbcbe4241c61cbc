"""The method of `gam`: smooth losses and squared penalties, weighted by marginal likelihood.

A fitted model is a family and a few named linear predictors. `docs/development.md` follows one fit
through these files.

===============  ==========================================================================
`screening`      Codes for missing values, and misplaced sites
`data`           What a family is given to fit
`engine`         The fit of one linear predictor, which knows of no family
`families`       How each reads its response, fits its predictors and joins them
`model`          The fitted model, and how it is saved
`estimand`       The quantile or the mean that results report
`distributions`  The predictive distribution of a new observation
`draws`          That distribution, given draws of what new rows share
`simulation`     Those draws, and the error that the posterior lacks of a total
`censoring`      What the families share for rows that are beyond a limit
`piecewise`      The tables that hold a warp, and the quantiles of errors
===============  ==========================================================================
"""
