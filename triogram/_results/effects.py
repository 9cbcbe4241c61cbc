"""Partial effects: one smooth at the level of the response, with its uncertainty."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from triogram._errors import InputError
from triogram._inference import bands as critical
from triogram._mesh import delaunay, placement
from triogram._support import checks
from triogram._support.arrays import Floats
from triogram._terms import Curve, Inputs, Surface

if TYPE_CHECKING:
    from triogram._plotting.view import View
    from triogram._results.results import Results

_MOST_ERROR_POINTS = 2500


def view(results: Results, j: int) -> View:
    """Return smooth j with the other terms at their averages; in `rqss`, with the intercept."""
    from triogram._plotting.view import View

    program = results._program
    fit = results._fit
    smooth = results.smooths[j]
    frame = program.frame
    block = program.blocks[j]
    space = program.terms[j].space
    own = block.basis[:, : block.size] @ smooth.values
    level = float(results.fittedvalues.mean() - own.mean())
    if results.model._like_r:
        level = float(results.params.get("Intercept", 0))
    folds = None
    if isinstance(space, Surface):
        folds = space.mesh.jumps() @ smooth.values
        is_flat = np.abs(folds) < 1e-6 * program.scale
        if space.order == 1 and block.penalties[0].norm.has_kink:
            is_flat[space.penalized] = fit.tight[program.problem.penalty_rows[j]]
        folds[is_flat] = 0
    return View(
        f"{smooth.name}: {fit.loss.label}, λ = {smooth.lam:.3g}",
        tuple(map(frame.label, frame.smooths[j].coordinates)),
        frame.response_name,
        space,
        smooth.values + level * block.constant if block.fixed is None else smooth.values + level,
        frame.sites[j],
        fit.tight[: results.nobs] if fit.loss.has_kink else None,
        own + level + fit.resid,
        folds,
    )


def _rows(results: Results, j: int, points: Floats) -> tuple[csr_array, Floats]:
    """Return the view's height at the points as combinations: a part for each, and a common one."""
    program, layout = results._program, results._program.layout
    own = layout.embed(j, program.terms[j].space.columns(Inputs.at(points), "nearest")[0])
    if results.model._like_r and layout.is_intercept.any():
        return own, layout.level() - layout.centring(j)
    everything = layout.rows(program.frame.linear, [block.basis for block in program.blocks])
    common = np.asarray(everything.sum(axis=0)) / layout.n
    common[layout.columns[j]] = 0
    return own, common


def band(results: Results, j: int, bands: str, alpha: float, size: int) -> pd.DataFrame:
    """Return a confidence band for curve j."""
    checks.one_of("bands", bands, ("pointwise", "uniform"))
    alpha, shown = checks.probability("alpha", alpha), view(results, j)
    assert isinstance(shown.space, Curve)
    knots = shown.space.knots
    x = np.linspace(knots[0], knots[-1], checks.count("size", size, least=2))
    own, common = _rows(results, j, x[:, None])
    covariance = results._covariance.between(own, common)
    fit = np.interp(x, knots, shown.values)
    se = np.sqrt(np.diag(covariance))
    if bands == "uniform":
        reach = se * critical.uniform(alpha, results.df_resid, covariance)
    else:
        reach = se * critical.pointwise(alpha, results.df_resid)
    columns = {"fit": fit, "se": se, "lower": fit - reach, "upper": fit + reach}
    return pd.DataFrame(columns, pd.Index(x, name=shown.axes[0]))


def draw_curve(
    results: Results,
    j: int,
    ax: Any,
    bands: str | None = None,
    alpha: float = 0.05,
    points: bool = True,
    color: Any = None,
) -> Any:
    """Draw curve j."""
    from triogram._plotting import curves, style

    limits = None if bands is None else band(results, j, bands, alpha, 200)
    return curves.curve(view(results, j), ax, limits, points, color or style.LINE)


def draw_errors(results: Results, j: int, ax: Any, levels: Any = None) -> Any:
    """Map the standard error of surface j. It costs a solve a point, so a large mesh is thinned."""
    from triogram._plotting import surfaces

    shown = view(results, j)
    points, triangles = shown.picture
    places = points[:, :2]
    if len(places) > _MOST_ERROR_POINTS:
        places, triangles = _thinned(shown)
    errors = np.sqrt(results._covariance.variances(*_rows(results, j, places)))
    if not np.isfinite(errors).all():
        raise InputError("The fit interpolates too many points to have standard errors.")
    return surfaces.heat_map(
        shown,
        (np.column_stack([places, errors]), triangles),
        f"standard error of {shown.response}",
        ax,
        levels,
    )


def _thinned(shown: View) -> tuple[Floats, Any]:
    points = shown.picture[0][:, :2]
    origin, scale = points.mean(axis=0), np.array([1, shown.sheet.aspect])
    flat = (points - origin) * scale
    edge = placement.enclosure(placement.hull(flat), _MOST_ERROR_POINTS)
    mesh = delaunay(np.vstack([edge, placement.follow(flat, _MOST_ERROR_POINTS)]))[0]
    outside = shown.sheet.basis(mesh.corners.mean(axis=1) / scale + origin, "nan")[1]
    return mesh.vertices / scale + origin, mesh.triangles[~outside]


def draw_path(results: Any, j: int, ax: Any) -> Any:
    """Draw the search for the λ of smooth j."""
    from triogram._plotting import curves

    fit = results._fit
    if fit.path is None or fit.rule is None:
        raise InputError("λ was given, so there is no path. Fit with lam='gcv', 'sic' or a grid.")
    return curves.lam_path(fit.path, fit.rule, [smooth.lam for smooth in results.smooths], j, ax)
