"""What goes into the summary of a penalized fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from triogram._inference.rqss import f_test
from triogram._results.summary import Summary

if TYPE_CHECKING:
    from triogram._results.results import Results


def summarise(results: Results, alpha: float) -> Summary:
    """Return the report of one fit."""
    frame, loss = results._program.frame, results._fit.loss
    lams = ", ".join(f"{smooth.lam:.4g}" for smooth in results.smooths) or "none"
    facts: dict[str, Any] = {
        "Dep. Variable": frame.response_name,
        **loss.facts(results._fit.style.value),
        "Lambda (λ)": lams + (f" ({results._fit.rule})" if results._fit.rule else ""),
        "No. Observations": results.nobs,
        "Dropped (missing)": frame.dropped,
        "Dimension (p_lambda)": results.p_lambda,
        **({"Interpolated points": len(results.interpolated)} if loss.has_kink else {}),
        "Covariance Type": results.cov_type,
        "Fidelity": results.fidelity,
        "Penalty": results.penalty,
        "Objective": results.objective,
        "Log-Likelihood": results.llf,
        "SIC": results.sic,
        "AIC": results.aic,
        "Solver": results.solver,
        "Status": status(results),
    }
    tables = {"Linear terms": results._coefficient_table(alpha), "Smooth terms": _smooths(results)}
    title = f"Penalized {loss.title} Regression Results"
    return Summary(title, frame.formula, facts, tables, notes(results))


def status(results: Results) -> str:
    """Say how far the solution can be trusted."""
    if results.seams is not None:
        return "tiled, not certified"
    return f"{'optimal' if results.converged else 'NOT CERTIFIED'} (gap {results.gap:.0e})"


def notes(results: Results) -> list[str]:
    """Return the remarks that go under the tables."""
    remarks = []
    if aliased := list(results.params.index[results.params.isna()]):
        remarks.append(f"Aliased, and left out: {', '.join(aliased)}.")
    if results.bse[results.params.notna()].isna().any():
        cause = (
            "leaves too few residuals"
            if results.seams is None
            else "needed no coarse mesh on which"
        )
        remarks.append(f"The fit {cause} to estimate standard errors.")
    remarks += [term.space.note for term in results._program.terms if term.space.note]
    if results.seams is not None:
        remarks.append(
            "Solved in tiles: the objective is that of the joined surface, which is not certified "
            f"as the global optimum. Tiles differ by at most {results.seams['max'].max():.3g}."
        )
    return remarks


def _smooths(results: Results) -> pd.DataFrame:
    """Return a row for each smooth. A term from `qss` gets R's statistics too."""
    program, fit, rows = results._program, results._fit, {}
    for j, smooth in enumerate(results.smooths):
        row = {"size": smooth._space.describe(), "lam": smooth.lam, "penalty": fit.penalties[j]}
        if program.terms[j].space.has_f_test and fit.loss.quantile is not None:
            edf, statistic, pvalue = f_test(program, fit, results._solver.system(), j)
            row |= {"edf": edf, "F": statistic, "P>F": pvalue}
        elif program.penalties[j].norm.has_kink:
            folds = int((~fit.tight[program.problem.penalty_rows[j]]).sum())
            row["folds"] = folds // program.penalties[j].norm.rows_each
        rows[smooth.name] = row
    order = ["size", "lam", "folds", "edf", "penalty", "F", "P>F"]
    table = pd.DataFrame(list(rows.values()), list(rows))
    return table[[name for name in order if name in table]]
