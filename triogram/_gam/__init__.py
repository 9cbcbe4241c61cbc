"""The method of `gam`: smooth losses and squared penalties, weighted by marginal likelihood.

A fit is a few linear predictors, joined by a family. A mean has one predictor. The default family
has two, a centre and a spread, and takes warp(z) to be centre + spread × error.

================  ==========================================================================
The data
`screening`       Codes for missing values, and misplaced sites
`observations`    The rows that are fitted, with copies merged and revisits recognised
`censoring`       Floors, ceilings and non-detects, and the values that stand for them
One predictor
`newton`          The fit at given weights, with its leverages and leave-one-out residuals
`prior`           The penalties, read as a normal prior on the coefficients
`modes`           That prior for a surface that changes, and the variance of a forecast
`marginal`        The choice of the penalties' weights
`predictor`       A predictor before and after it is fitted
`stations`        Its effects at revisited sites
`account`         What a fit reports of its penalties and its convergence
`confounding`     Linear terms that stand in for the level of a changing surface
`flatness`        The test that a smooth is needed
The families
`families`        How each reads its response, and the likelihood of each mean
`deviance`        That likelihood as a loss, and the estimate of its own parameters
`means`           The fit of a mean, and how much more the data vary than it allows
`predictives`, `joint`   The distribution of a new observation, and joint draws of several
`totals`          The error that the posterior lacks of a total
The default one
`fitting`         The steps of its fit, and the choice of a scale
`pilot`           The patches from whose fit a large one starts
`tiled`, `tiles`  The fit in overlapping pieces
`warp`, `ramp`    The scales, and the tables that hold them
`centre`          The robust centre
`uncertainty`     The centre's variance at a new row
`spread`, `gaps`  The factor of the spread, and how it rises away from the data
`tail`            The errors' upper tail, fitted to the observed total
`location_scale`  The fitted model
`quantile`        One of its quantiles
`effects`         That quantile as coefficients, with their covariance
`score_errors`    Its standard errors at new rows
================  ==========================================================================
"""
