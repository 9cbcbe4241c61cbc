"""What goes into the summary of a penalized regression, and of several quantiles."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic

import pandas as pd

from triogram._inference.caveats import caveats
from triogram._inference.rqss import f_test
from triogram._results.calibration import share_facts, share_notes
from triogram._results.fit import AnyFit, Fit
from triogram._results.regression import FittedRegression
from triogram._results.report import Report, certificate, lam_fact, sample_facts, side_by_side

_SMOOTH_COLUMNS = ("size", "lam", "folds", "edf", "penalty", "F", "P>F")
_TOO_FEW_RESIDUALS = (
    "The fit leaves too few residuals to estimate standard errors, because it passes through "
    "nearly every observation. If the model has a smooth, try a larger λ."
)
_NO_COARSE_FIT = (
    "There are no standard errors. In tiles they come from a first fit on a coarse mesh, which is "
    "skipped when λ is given and the model has no covariates."
)
_BY_RANKS = {
    True: "The bounds invert a rank test, which takes the errors of all rows to be alike.",
    False: "The bounds invert a rank test, which lets the density of the errors vary.",
}


def goodness(fit: Fit) -> dict[str, object]:
    """Return R¹, if the fit is of a quantile."""
    return {} if fit.q is None else {"Pseudo R-squared (R¹)": fit.prsquared}


class FitReport(Report, Generic[AnyFit]):
    """The report of one fit, which can also be a column among those of several quantiles."""

    def __init__(self, fit: AnyFit) -> None:
        self._fit, self.formula = fit, fit.frame.formula

    @abstractmethod
    def shared_facts(self) -> dict[str, object]:
        """Return the facts that are the same at every quantile."""

    @abstractmethod
    def brief(self) -> dict[str, object]:
        """Return the facts that are worth comparing between quantiles."""

    def shared_tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that are the same at every quantile."""
        return {}

    def _alias_notes(self) -> list[str]:
        params = self._fit.params
        if aliased := ", ".join(params.index[params.isna()].get_level_values(-1).unique()):
            return [
                f"Aliased, and left out because they are combinations of other terms: {aliased}."
            ]
        return []


class RegressionReport(FitReport[FittedRegression]):
    """The report of one penalized regression."""

    def __init__(self, fit: FittedRegression) -> None:
        super().__init__(fit)
        self.title = "Penalized " * bool(fit.program.problem.penalties)
        self.title += f"{fit.estimate.loss.title} Regression Results"

    def shared_facts(self) -> dict[str, object]:
        """Return the kind of covariance."""
        estimate = self._fit.estimate
        counted = (
            {} if estimate.clusters is None else {"Clusters": int(estimate.clusters.max()) + 1}
        )
        return {"Covariance Type": estimate.cov_type, **counted}

    def facts(self) -> dict[str, object]:
        """Return the model, the size of the fit, its criteria and its certificate."""
        fit, estimate, loss = self._fit, self._fit.estimate, self._fit.estimate.loss
        interpolated = {"Interpolated points": int(fit.is_interpolated.sum())}
        return {
            "Dep. Variable": fit.frame.response_name,
            **loss.facts(estimate.style.value),
            **lam_fact(list(estimate.lams), estimate.rule),
            **sample_facts(fit.frame),
            "Dimension (p_lambda)": fit.dimension,
            **(interpolated if loss.has_kink else {}),
            **share_facts(fit),
            **self.shared_facts(),
            **goodness(fit),
            "Fidelity": fit.fidelity,
            "Penalty": fit.penalty,
            "Objective": fit.objective,
            "Log-Likelihood": fit.criteria.llf,
            "SIC": fit.criteria.sic,
            "AIC": fit.criteria.aic,
            "Solver": estimate.solver,
            "Status": self._status(),
        }

    def brief(self) -> dict[str, object]:
        """Return the facts that are worth comparing between quantiles."""
        fit, facts = self._fit, self.facts()
        lams = {f"λ of {name}": lam for name, lam in fit.lams.items()}
        shared = {name: facts[name] for name in ("Fidelity", "SIC", "AIC", "Solver", "Status")}
        return {**lams, "p_lambda": fit.dimension, **share_facts(fit), **goodness(fit), **shared}

    def tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """Return the linear coefficients, and a row for each penalty of each smooth."""
        fit = self._fit
        owners = [(j, k) for j in range(len(fit.smooths)) for k in fit.program.penalties_of(j)]
        smooths = pd.DataFrame([self._penalty_row(j, k) for j, k in owners], fit.lams.index)
        in_order = smooths[[name for name in _SMOOTH_COLUMNS if name in smooths]]
        return {"Linear terms": fit.intervals.table(alpha), "Smooth terms": in_order}

    def notes(self) -> list[str]:
        """Return the remarks and cautions that go under the tables."""
        fit, seams, remarks = self._fit, self._fit.estimate.seams, self._alias_notes()
        if fit.estimate.cov_type == "rank":
            remarks.append(_BY_RANKS[fit.estimate.iid])
        elif fit.linear.errors[fit.params.notna()].isna().any():
            remarks.append(_TOO_FEW_RESIDUALS if seams is None else _NO_COARSE_FIT)
        if fit.estimate.reason:
            remarks.append(f"λ was chosen by cross-validation, because {fit.estimate.reason}.")
        remarks += share_notes(fit)
        remarks += caveats(fit.program, fit.estimate)
        remarks += [term.space.note for term in fit.program.terms if term.space.note]
        if seams is not None:
            widest = seams["max"].max()
            remarks.append(
                "The surface was solved in tiles and then joined, so it is not certified as the "
                "optimum of the whole problem. Where tiles meet, their heights differ by at most "
                f"{widest:.3g}."
            )
        return remarks

    def _status(self) -> str:
        estimate = self._fit.estimate
        return certificate(estimate.gap) if estimate.seams is None else "tiled, not certified"

    def _penalty_row(self, j: int, k: int) -> dict[str, object]:
        """Describe penalty k, which belongs to smooth j."""
        program, estimate = self._fit.program, self._fit.estimate
        space, norm = program.terms[j].space, program.penalties[k].norm
        row = {"size": space.describe(), "lam": estimate.lams[k], "penalty": estimate.penalties[k]}
        if space.has_f_test and estimate.loss.quantile is not None:
            edf, statistic, pvalue = f_test(
                program, self._fit.optimum, self._fit.solver.system(), j
            )
            row |= {"edf": edf, "F": statistic, "P>F": pvalue}
        elif norm.has_kink:
            is_folded = ~estimate.tight[program.problem.penalty_rows[k]]
            row["folds"] = int(is_folded.sum()) // norm.rows_each
        return row


class QuantilesReport(Report):
    """The reports of several quantiles, side by side."""

    def __init__(
        self,
        fits: Sequence[Fit],
        report: Callable[[Any], FitReport[Any]] = RegressionReport,
    ) -> None:
        self._fits = {fit.label: fit for fit in fits}
        self._each = {label: report(fit) for label, fit in self._fits.items()}
        self._first, first_report = fits[0], report(fits[0])
        self.title, self.formula = first_report.title, first_report.formula

    def facts(self) -> dict[str, object]:
        """Return what the fits share."""
        first = self._first
        return {
            "Dep. Variable": first.frame.response_name,
            **sample_facts(first.frame),
            **next(iter(self._each.values())).shared_facts(),
        }

    def tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """Return the coefficients, their errors and the other facts, each with a column a fit."""
        fits = self._fits.items()
        return {
            "Coefficients": pd.DataFrame({label: fit.params for label, fit in fits}),
            **self._precision(alpha),
            "Fit": side_by_side({label: one.brief() for label, one in self._each.items()}),
            **next(iter(self._each.values())).shared_tables(),
        }

    def _precision(self, alpha: float) -> dict[str, pd.DataFrame]:
        fits = self._fits.items()
        if self._first.status.cov_type != "rank":
            return {"Standard errors": pd.DataFrame({k: fit.linear.errors for k, fit in fits})}
        return {
            f"{name} {100 * (1 - alpha):g}% bounds": pd.DataFrame(
                {label: fit.intervals.limits(alpha)[end] for label, fit in fits}
            )
            for end, name in enumerate(["Lower", "Upper"])
        }

    def notes(self) -> list[str]:
        """Return the size of each smooth, and each fit's own remarks once."""
        sizes = [f"{smooth.name}: {smooth.space.describe()}." for smooth in self._first.smooths]
        remarks = [note for one in self._each.values() for note in one.notes()]
        return list(dict.fromkeys([*sizes, *remarks]))
