"""A log-density with a total variation penalty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.sparse import vstack

from triogram._errors import ConvergenceWarning, InputError, SolverError, warn
from triogram._formula import ModelFrame, caller_scope
from triogram._formula.stored import frame_state, restore_frame
from triogram._losses.log_density import LogDensityLoss
from triogram._models.unused import warn_of_unused_folds, warn_of_unused_lam
from triogram._results import DensityResults
from triogram._results.density import DensityEstimate, FittedDensity
from triogram._results.log_triograms import log_jacobian, require_one_surface
from triogram._results.specification import Model, Record, Specification
from triogram._selection import Experiment, Smoothing, Trials, assign_folds, choose
from triogram._solvers import CERTIFIED, LOOSE, Penalty, Problem, Solver
from triogram._solvers.certificate import USABLE
from triogram._support import checks
from triogram._support.arrays import State
from triogram._support.parallel import Pool
from triogram._terms import Style, Surface, Term
from triogram._terms.changing import OVER

_TOLERANCE = 1e-8
"""The duality gap to aim for. It is wider than a regression's, because the integrals of exp g carry
more rounding error than a linear program does."""
_ROUGH_LAM = 0.05
"""The λ at which a search starts. At this value the density of a few hundred sites is already so
rough that it has spikes at single ones."""


class PenalizedDensity(Specification, kind="density"):
    """The specification of `Density`: the sites, their mesh, and the term's own λ if it has one."""

    def __init__(self, frame: ModelFrame, surface: Surface, lam: float | None) -> None:
        self.frame, self.surface, self.lam = frame, surface, lam
        self.block = surface.block(frame.inputs[0], Style.ABSOLUTE)

    def experiment(self) -> Experiment:
        """Return a callable that fits the density at any λ."""
        block, weights = self.block, self.frame.weights
        (roughness,) = block.penalties
        X = vstack([block.basis, roughness.rows, block.constraints], format="csr")
        penalty = Penalty(roughness.rows.shape[0], roughness.norm, roughness.lam_range[1])
        problem = Problem(
            X,
            np.zeros(X.shape[0]),
            weights / weights.mean(),
            (penalty,),
            block.constraints.shape[0],
        )
        loss = LogDensityLoss(self.surface.mesh, log_jacobian(self.surface.projection))
        factors = np.array([1 / weights.mean()])
        return Experiment(Solver(problem), loss, factors, [], 1, weights, LOOSE)

    def results(self, model: Density, estimate: DensityEstimate) -> DensityResults:
        """Return an estimate as users see it."""
        fit = FittedDensity(self.frame, self.surface, self.block, estimate)
        return DensityResults(Record(model, self, fit))

    def state(self) -> State:
        """Return the frame and the mesh."""
        return {"frame": frame_state(self.frame), "surface": self.surface.state(), "lam": self.lam}

    @classmethod
    def restore(cls, state: State, functions: Mapping[str, Any]) -> Self:
        """Undo `state`."""
        frame = restore_frame(state["frame"], functions)
        return cls(frame, Surface.from_state(state["surface"]), state["lam"])

    def results_from(self, state: State) -> DensityResults:
        """Rebuild a fit."""
        return self.results(Density(self), DensityEstimate(**state["fit"]))


class Density(Model[PenalizedDensity]):
    """A penalized density of points in the plane that is ready to be fitted.

    You do not construct this class: `density` returns one, and describes the model. It holds the
    points and their mesh, so one model can be fitted at many values of λ.

    See Also
    --------
    density : The function that makes this model.

    Examples
    --------
    >>> import triogram as tg
    >>> tg.density("~ tri(x, y)", tg.datasets.load_cobar())
    <Density '~ tri(x, y)' on 38 rows>
    """

    def fit(
        self,
        lam: Any = None,
        *,
        grid: Any = None,
        folds: int = 5,
        groups: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DensityResults:
        """Fit the density by penalized maximum likelihood.

        The log-density is a triogram g, less the constant that makes the density integrate to one.
        The fit minimises `−Σ g(xᵢ) + n log ∫exp g + λ Σ|Hβ|`, where the xᵢ are the n points and
        `Σ|Hβ|` is the total change in the slope of g. A larger λ gives a smoother density.

        Parameters
        ----------
        lam : float or {"cv", "sic", "aic"}, optional
            The weight λ of the penalty, or a rule that chooses it. The default, `"cv"`, maximises
            the likelihood of held-out points. `"sic"` and `"aic"` are the criteria of Schwarz and
            Akaike, which need no folds. The term's own `lam=` wins over this argument.
        grid : list of float, optional
            The values of λ that the rule is to compare, in place of its own search.
        folds : int, default 5
            The number of folds for `"cv"`.
        groups : str or array_like, optional
            A label for each row, or the name of a column of labels. The rows of a group stay in one
            fold.
        seed : int, default 0
            The seed for the folds.
        n_jobs : int, optional
            The number of cores for the search for λ, or -1 for all. By default all are used for
            long work.
        progress : bool, optional
            Whether to show a progress bar. By default one is shown only for slow work.

        Returns
        -------
        DensityResults
            The fit, whose `predict` gives the density at new points.

        Raises
        ------
        InputError
            If an argument cannot be used, or if λ is zero and some vertex has no data beside it.
        SolverError
            If the solver does not come near the optimum.

        Warns
        -----
        SelectionWarning
            If the λ that a rule chose is in doubt.
        ConvergenceWarning
            If the fit is near the optimum, but is not proved to be at it.

        Examples
        --------
        These points are uniform on a square of area 4, so their true density is 0.25.

        >>> import triogram as tg
        >>> res = tg.density("~ tri(x, y)", tg.datasets.make_cone(200)).fit(lam=10)
        >>> round(res.predict({"x": [0], "y": [0]}).item(), 2)
        0.26
        """
        own, frame = self._specification, self._specification.frame
        names = [frame.smooths[0].name]
        smoothing = Smoothing.read("cv" if lam is None else lam, grid, names, [[own.lam, None]])
        if smoothing.least == [0] and not (own.block.basis.sum(axis=0) > 0).all():
            raise InputError(
                "With lam=0 the density falls to zero at vertices without data. Use a positive lam."
            )
        warn_of_unused_lam(lam, names, [own.lam])
        if None not in smoothing.given or not smoothing.needs_folds:
            warn_of_unused_folds(folds, groups)
        experiment = own.experiment()
        if None not in smoothing.given:
            return own.results(self, _estimate(experiment, smoothing.least[0], None))

        if smoothing.needs_folds:
            blocks = None if groups is None else frame.per_row("groups", groups)
            experiment = replace(experiment, folds=assign_folds(self.nobs, folds, blocks, seed))
        ranges = [(_ROUGH_LAM, experiment.solver.problem.penalties[0].ceiling)]
        pool = partial(Pool, n_jobs=n_jobs, progress=progress)
        search = choose(experiment, smoothing, ranges, pool, is_costly=True)
        return own.results(self, _estimate(experiment, search.best.lams[0], search))


def _estimate(experiment: Experiment, lam: float, search: Trials | None) -> DensityEstimate:
    """Solve to full accuracy at the λ that was given or chosen."""
    solver, loss, scaled = experiment.solver, experiment.loss, list(lam * experiment.factors)
    solution = solver.solve(loss, scaled, _TOLERANCE)
    if not solution.gap <= USABLE:
        raise SolverError(
            "No optimal density was found: the solver stopped at a relative duality gap of "
            f"{solution.gap:.1e}. Thin triangles on the edge of the mesh can cause this, so try "
            "tri(x, y, collar=True)."
        )
    if solution.gap > CERTIFIED:
        warn(
            "The density is not certified as optimal: the solver stopped at a relative duality "
            f"gap of {solution.gap:.1e}, so the objective may be above its minimum by that share. "
            "Try tri(x, y, collar=True).",
            ConvergenceWarning,
        )
    is_flat = solution.tight[solver.problem.penalty_rows[0]]
    dimension = solver.dimension(loss, scaled, solution)
    fit = DensityEstimate(lam, solution.coefficients, is_flat, dimension, solution.gap)
    return replace(fit, rule=search.rule.name, path=search.path()) if search else fit


def density(
    formula: str,
    data: Any = None,
    weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    *,
    constraint: str | None = None,
) -> Density:
    """Set up a penalized estimate of the density of points in the plane.

    The logarithm of the density is a triogram, which is penalized by its total change in slope. So
    the estimate can have sharp peaks and ridges. It integrates to one over its mesh, which covers
    the convex hull of the points unless the term has a `domain` or a `collar`. Call `fit` on the
    model to estimate it.

    Parameters
    ----------
    formula : str
        `"~ tri(x, y)"`, with no response and no other term. The term may take any option of `tri`
        except `by`, `boundary` and `order=0`.
    data : DataFrame or dict, optional
        A pandas or Polars DataFrame, a GeoDataFrame, or a dict of arrays, with a row for each
        point.
    weights : str or array_like, optional
        How many points each row stands for, or the name of such a column. Rows of weight zero are
        left out.
    subset : str or array_like, optional
        The rows to use: a condition such as `"year > 1995"`, a boolean mask or index labels.
    missing : {"drop", "raise"}, default "drop"
        Whether a row with a missing value is left out, or is an error.
    constraint : {"concave", "convex"}, optional
        The shape of the log-density. `"concave"` gives a log-concave density, which has a single
        peak. It can also be given in the term, but this argument wins.

    Returns
    -------
    Density
        The model, with its mesh built. `Density.fit` takes the amount of smoothing.

    Raises
    ------
    FormulaError
        If the formula is anything but one surface.
    InputError
        If the data or the options of the term cannot be used.

    See Also
    --------
    adaptive : With `family="density"`, a density on a small mesh that is chosen stepwise.
    tri : The options of the mesh.

    Examples
    --------
    The standard normal density is 0.16 at its peak.

    >>> import triogram as tg
    >>> import numpy as np
    >>> x, y = np.random.default_rng(0).standard_normal((2, 200))
    >>> res = tg.density("~ tri(x, y, collar=True)", {"x": x, "y": y}).fit(lam=1)
    >>> round(res.predict({"x": [0], "y": [0]}).item(), 2)
    0.13
    >>> ax = res.plot()
    """
    frame = ModelFrame(formula, data, caller_scope(), weights, subset, missing)
    require_one_surface(frame)
    term = frame.term(call := frame.smooths[0])
    if term.recipe.boundary is not None or term.recipe.order == 0:
        raise InputError(
            "A density cannot take boundary= or order=0. Take that option out of tri()."
        )
    if term.recipe.breaks is not None or term.recipe.creases is not None:
        raise InputError("A density cannot take breaks= or creases=. Count in cells for gam.")
    if term.recipe.coords == "sphere" or {OVER, "knots", "period"} & {*call.inputs, *call.options}:
        raise InputError('A density cannot take over= or coords="sphere". Count in cells for gam.')
    shape = (
        checks.one_of("constraint", constraint, (None, "concave", "convex"))
        or term.recipe.constraint
    )
    recipe = replace(term.recipe, constraint=shape)
    surface = frame.component(0, Term(lambda inputs: recipe.build(inputs.sites))).space
    assert isinstance(surface, Surface)
    return Density(PenalizedDensity(frame, surface, term.lam))
