"""The default family, a location-scale model: warp(z - offset) = centre + spread × error.

The warp, the centre, the spread and the distribution of the error are all estimated, in that order.

================  ==========================================================================
`family`          The family that users name
`response`        Its floor and ceiling, and the scales that are worth trying
`warp`            Those scales
`selection`       The choice among them, pilots, and tiles
`fitting`         The steps of the fit on one scale
`centre`          The start of the robust centre, and the test of a smooth
`variance`        The centre's variance at a new row
`spread`, `gaps`  The predictor of the spread, and how the spread rises away from the data
`tail`            The errors' upper tail, fitted to the observed total
`location_scale`  The fitted family, which gives the predictive distribution
`terms`           What each term adds to that distribution
`curves`          One quantile along each smooth, and its standard errors
`effects`         One quantile as linear coefficients, with their covariance
`estimand`        That quantile, as results see it
================  ==========================================================================
"""
