"""Quantile surfaces for scattered data, by penalized triograms.

A triogram is a continuous surface that is linear on each triangle of a mesh. This package fits one
to the median, another quantile or the mean of a response, beside curves and linear terms. You set
up a model with a formula and a table, call its `fit`, and then call `summary`, `predict`, `plot` or
`save` on the result.

`quantreg`
    The exact penalized quantile fit of Koenker and Mizera. It keeps sharp ridges, and takes shape
    constraints.
`gam`
    Smooth surfaces for prediction and maps, with the amount of smoothing estimated for you.
`ols`, `density`
    The penalized mean of a response, and the density of a set of points.
`adaptive`
    Small meshes whose vertices are added and deleted one at a time, in place of a penalty.
`rq`, `rqss`, `anova`
    The calls and the numbers of R's package quantreg.
`fit_terrain`
    A spline for a raster of heights.

The smooth terms of a formula are `tri` for a surface, `tv` for a curve and `re` for a random
effect. Use `help(tg.tri)`, and so on, to see their options. `read_table` reads data from a file,
`extract` reads rasters at its points, `datasets` has example data, and `load` opens a saved model.
The module `triogram.sklearn` has estimators for scikit-learn.

Examples
--------
Fit the median width of an ore layer, and predict it at a new site. A larger `lam` gives a smoother
surface.

>>> import triogram as tg
>>> ore = tg.datasets.load_cobar()
>>> res = tg.quantreg("z ~ tri(x, y)", ore).fit(q=0.5, lam=0.1)
>>> round(res.predict({"x": [20], "y": [-30]}).item(), 1)
19.6
"""

import lazy_loader as _lazy_loader

__version__ = "0.4.0"

# The public names are listed in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
# The terms are here for `help`. A star import must not let them hide the standard library's `re`.
__all__ = [name for name in __all__ if name not in ("re", "tri", "tv")]
