"""The fit of one linear predictor. Nothing here knows of a family.

==============  ===========================================================================
`observations`  The rows that are fitted, with copies merged and revisits recognised
`newton`        The fit at given weights, with its leverages and leave-one-out residuals
`prior`         The penalties, read as a normal prior on the coefficients
`design`        A predictor before it is fitted, and its errors at sites that are left out
`information`   The derivatives of the marginal likelihood in the penalties' weights
`marginal`      The choice of the penalties' weights
`tiles`         Rows that are fitted in overlapping pieces
`pilot`         The patches from whose fit a large one starts
`predictor`     A predictor after it is fitted
`diagnostics`   What a fit reports of its penalties and its convergence
`confounding`   Linear terms that stand in for the level of a changing surface
`flatness`      The test that a smooth is needed
==============  ===========================================================================
"""
