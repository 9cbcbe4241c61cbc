"""The families that fit a mean by likelihood, as mgcv's do.

============  =====================================================================
`likelihood`  What a likelihood must give: its deviance, derivatives and distribution
`deviance`    That likelihood as a loss, which also estimates its own parameters
`reml`        The fit of its linear predictor
`estimand`    The mean, with its coefficients, residuals and criteria
`family`      The family of one likelihood, and what families of several share with it
============  =====================================================================
"""
