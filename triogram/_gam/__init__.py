"""Triograms in tension: smooth losses and squared penalties, weighted by marginal likelihood.

=============  ==========================================================================
`newton`       The minimum at given weights, with its leverages and leave-one-out residuals
`prior`        The penalties as a prior, and the rows of a model
`marginal`     The weights
`means`        A Gaussian, binomial or Poisson fit, which is one such minimum
`centre`       The centre of a quantile fit, and the spread of the errors around it
`gaps`         How that spread grows where there are no data
`quantiles`    Each quantile, from the centre and the spread
`estimate`     What is kept of a fit
`posterior`    Its covariance
`flatness`     The test of a smooth
=============  ==========================================================================
"""
