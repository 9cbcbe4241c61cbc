"""R's term `qss()`, translated onto `tri` and `tv`."""

from __future__ import annotations

import ast
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from triogram._errors import FormulaError, InputError
from triogram._support import checks
from triogram._support.arrays import Floats, Mask
from triogram._support.memory import require_memory
from triogram._terms.base import BYTES_PER_VERTEX, Space, Term
from triogram._terms.block import Block, Roughness, Style
from triogram._terms.curve import Curve, place_knots
from triogram._terms.inputs import Input, Inputs
from triogram._terms.points import as_points
from triogram._terms.recipe import Recipe
from triogram._terms.registry import Arguments, TermKind, term
from triogram._terms.surface import Surface

_SHAPES = {  # direction, curvature
    "N": (0, 0),
    "I": (1, 0),
    "D": (-1, 0),
    "V": (0, 1),
    "C": (0, -1),
    "VI": (1, 1),
    "VD": (-1, 1),
    "CI": (1, -1),
    "CD": (-1, -1),
}
_SURFACE_SHAPES = {"N": None, "V": "convex", "C": "concave"}


@dataclass(frozen=True, eq=False)
class QssCurve(Curve):
    """A curve that is zero at its first knot. At order 0 it penalizes slopes, and not steps."""

    kind = "qss curve"
    has_f_test = True

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the term's rows."""
        return replace(super().block(inputs, style), anchor=0)

    def _step_penalty(self, steps: csr_array, style: Style, n: int) -> Roughness:
        gaps = np.diff(self.knots)
        slopes = diags_array(gaps.mean() / gaps) @ steps
        # The range is that of steps, which these rows are where the gaps are equal.
        return style.roughness(slopes, (0.5, n), 1 / gaps.mean())


@dataclass(frozen=True, eq=False)
class QssSurface(Surface):
    """A surface that is zero at the first site, and has no rows for edges that span the hull."""

    kind = "qss surface"
    has_f_test = True

    @cached_property
    def penalized(self) -> Mask:
        """The interior edges that do not have both ends on the hull."""
        mesh, on_hull = self.mesh, np.zeros(len(self.vertices), bool)
        on_hull[mesh.sides[mesh.boundary]] = True
        return np.asarray(~(on_hull[mesh.quads[:, 0]] & on_hull[mesh.quads[:, 1]]))

    def block(self, inputs: Inputs, style: Style) -> Block:
        """Return the term's rows."""
        block = super().block(inputs, style)
        return replace(block, anchor=int(block.basis.indices[0]))


class _RSyntax(TermKind):
    """A surface's coordinates come in `cbind`, and options need no names."""

    def spelled(self, option: str) -> str:
        return "lambda" if option == "lam" else option

    def read(
        self,
        unnamed: list[ast.expr],
        named: dict[str, ast.expr],
        is_column: Callable[[ast.expr], bool],
    ) -> Arguments:
        first, options = super().read(unnamed[:1], named, is_column)[0], unnamed[1:]
        x = first["x"]
        if isinstance(x, ast.Call) and ast.unparse(x.func) == "cbind":
            axes = [*x.args, *(one.value for one in x.keywords)]
            if len(axes) != 2:
                raise FormulaError(self._usage(["x", "y"]))
            return {"x": axes[0], "y": axes[1]}, options
        if options and is_column(options[0]):
            raise FormulaError("has two columns: write a surface as qss(cbind(x, y)).")
        return first, options


@term(Input("x"), syntax=_RSyntax, is_reserved=True)
def qss(
    constraint: str = "N",
    lam: float | None = None,
    ndum: int = 0,
    dummies: Any = None,
    Dorder: int = 1,
) -> Term:
    """Add a curve or a surface to a formula, as `qss` does in R's package quantreg.

    Write it in the text of a formula, in R's spelling: `qss(x, lambda = 2)` for a curve, and
    `qss(cbind(x, y), lambda = 0.5)` for a surface. As in R, its options may be given by name or in
    order. It works in `rqss`, `quantreg` and `ols`. Unless you are matching R, use `tv` and `tri`,
    which have more options.

    Parameters
    ----------
    x : column, or cbind of two columns
        The variable of a curve, or `cbind(x, y)` for the coordinates of a surface.
    constraint : str, default "N"
        The shape that the fit must have: `"N"` for none, `"I"` for increasing, `"D"` for
        decreasing, `"V"` for convex or `"C"` for concave; or one of the pairs `"VI"`, `"VD"`,
        `"CI"` and `"CD"`. A surface takes only `"N"`, `"V"` and `"C"`. On a surface, version 6.1 of
        R's package reverses the last two, against its manual, so swap the letter to repeat one of
        its fits.
    lam : float, optional
        The weight λ of this term's penalty, which the formula may spell `lambda`, as R does. It is
        1 unless it is given here or as the `lam` of `QuantReg.fit`.
    ndum : int, default 0
        For a surface, the number of random points to draw in the bounding box of the sites. Those
        inside the convex hull become dummy vertices, which are vertices of the mesh with no
        observation. The seed is fixed, and the points are not those that R would draw.
    dummies : array_like, optional
        For a surface, the places of dummy vertices, as an array of two columns or as
        `list(x = ..., y = ...)`.
    Dorder : {1, 0}, default 1
        For a curve, 1 penalizes the sum of the absolute changes in slope. 0 penalizes the sum of
        the absolute slopes, and takes only the constraints `"N"`, `"I"` and `"D"`.

    Returns
    -------
    Smooth
        Once the model is fitted, the term is an entry of the result's `smooths`.

    See Also
    --------
    triogram.rqss : The model with R's call and R's reported numbers.
    triogram.tri : The package's own surface.
    triogram.tv : The package's own curve.

    Notes
    -----
    Two more conventions follow R, and differ from those of `tri` and `tv`. The term is zero at the
    first row's site, or at the smallest x, instead of having mean zero. And an interior edge of the
    mesh that has both its ends on the convex hull is neither penalized nor constrained.

    References
    ----------
    Koenker, R., Ng, P. and Portnoy, S. (1994). Quantile smoothing splines. Biometrika, 81, 673–680.

    Koenker, R. and Mizera, I. (2004). Penalized triograms: total variation regularization for
    bivariate smoothing. Journal of the Royal Statistical Society, Series B, 66, 145–163.

    Examples
    --------
    >>> import triogram as tg
    >>> ore = tg.datasets.load_cobar()
    >>> tg.rqss("z ~ qss(cbind(x, y), lambda = .08)", data=ore).p_lambda
    21
    >>> curve = tg.rqss("z ~ qss(x, constraint = 'C', lambda = 5)", data=ore).smooths[0]
    >>> curve.lam
    5.0
    """
    direction, curvature = _SHAPES[checks.one_of("constraint", constraint, _SHAPES)]
    ndum = checks.count("ndum", ndum)
    order = checks.one_of("Dorder", Dorder, (0, 1))
    given = np.empty((0, 2)) if dummies is None else as_points("dummies", dummies)

    def curve(x: Floats) -> Space:
        if ndum or len(given):
            raise InputError(
                "ndum and dummies are for a surface, qss(cbind(x, y)). Leave them out of a curve."
            )
        if curvature and order == 0:
            raise InputError(f"Dorder=0 takes the constraints N, I and D, not {constraint!r}.")
        return QssCurve(place_knots(x), order, direction, curvature)

    def surface(sites: Floats) -> Space:
        if direction:
            raise InputError(f"A surface takes the constraints N, V and C, not {constraint!r}.")
        if order == 0:
            raise InputError("Dorder=0 is for a curve. For a surface, use tri(x, y, order=0).")
        recipe = Recipe(constraint=_SURFACE_SHAPES[constraint])
        extra = np.vstack([given, _drawn_inside(sites, ndum)])
        plain = replace(recipe, dummies=extra).build(sites)
        return QssSurface(**{field.name: getattr(plain, field.name) for field in fields(plain)})

    return Term(
        lambda inputs: surface(inputs.sites) if "y" in inputs else curve(inputs["x"]),
        None if lam is None else checks.non_negative("lambda", lam),
        default_lam=1.0,
    )


def _drawn_inside(sites: Floats, draws: int) -> Floats:
    """Draw in the bounding box, and keep what falls inside the hull."""
    if draws == 0:
        return np.empty((0, 2))
    require_memory(draws * BYTES_PER_VERTEX, f"ndum={draws:,}", "Use a smaller ndum.")
    points = np.random.default_rng(0).uniform(sites.min(axis=0), sites.max(axis=0), (draws, 2))
    return points[~Recipe().build(sites).basis(points, "nan")[1]]
