"""What goes into the summary of a `gam`, and what a fit warns of."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from triogram._formula.scales import names_a_logarithm
from triogram._plotting.titles import capitalised
from triogram._results.calibration import share_facts, share_notes
from triogram._results.gam.fit import GamFit
from triogram._results.regression_report import FitReport, goodness
from triogram._results.report import sample_facts

_MOST_OF_ITS_KNOTS, _FEW_KNOTS = 0.85, 10
"""A curve needs more knots if its degrees of freedom exceed this share of their number."""
_FEWEST_BEYOND = 5
"""With fewer rows than this beyond a quantile, its error is far from normal."""
_LEADING = 10
"""A summary lists this many covariates. `importance` has them all."""

_RANGE_OF_AMOUNTS = 3
"""Amounts with unequal exposures differ by more than this factor, and their logarithms, if they are
all positive, seldom do."""


class GamReport(FitReport[GamFit]):
    """The report of one fit."""

    def __init__(self, fit: GamFit) -> None:
        super().__init__(fit)
        self.title = f"Additive {'Mean' if fit.q is None else 'Quantile'} Model Results"

    def facts(self) -> dict[str, object]:
        """Return the model, the size of the fit, and how well it predicts."""
        fit = self._fit
        return {
            "Dep. Variable": fit.frame.response_name,
            **({"Family": fit.family.name} if fit.q is None else {"Quantile (τ)": fit.q}),
            **sample_facts(fit.frame),
            "Dimension (p_lambda)": fit.dimension,
            **{capitalised(name): value for name, value in fit.estimand.facts().items()},
            **share_facts(fit),
            **self.shared_facts(),
            "Leave-one-out loss": fit.left_out_loss,
            **goodness(fit),
            "Fidelity": fit.fidelity,
            "Log-Likelihood": fit.criteria.llf,
            "AIC": fit.criteria.aic,
            "Status": self._status,
        }

    def shared_facts(self) -> dict[str, object]:
        """Return how well the whole model predicts, which is the same at every quantile."""
        fit, facts = self._fit, {}
        if skill := fit.estimand.skill():
            facts = {
                "Leave-one-out error": skill.error,
                f"{skill.measure.capitalize()} explained": f"{skill.explained:.1%}",
            }
        warped = {"Warped": "yes" if fit.model.family.is_warped else "no"}
        return {**warped, **facts, "Covariance Type": fit.status.cov_type}

    def brief(self) -> dict[str, object]:
        """Return the facts that are worth comparing between quantiles."""
        fit = self._fit
        losses = {"Leave-one-out loss": fit.left_out_loss, "Fidelity": fit.fidelity}
        return {
            "p_lambda": fit.dimension,
            **share_facts(fit),
            **goodness(fit),
            **losses,
            "Status": self._status,
        }

    @property
    def _status(self) -> str:
        return "converged" if self._fit.status.is_converged else "NOT CONVERGED"

    def tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """Return the linear coefficients and the penalties."""
        penalties = self._fit.diagnostics.table.dropna(axis=1, how="all")
        linear = self._fit.linear.table(alpha)
        if linear.index.nlevels > 1:
            linear.index = pd.Index([f"{term} ({predictor})" for predictor, term in linear.index])
        return {"Linear terms": linear, "Penalties": penalties, **self.shared_tables()}

    def shared_tables(self) -> dict[str, pd.DataFrame]:
        """Return the size and the importance of each smooth, and the leading covariates."""
        importances = self._fit.importances
        whole = {one.term: one.value for one in importances if one.column is None}
        smooths = {
            call.name: {"edf": _whole_edf(self._fit, j), "importance": whole[j]}
            for j, call in enumerate(self._fit.frame.smooths)
        }
        columns = {one.name: one.value for one in importances if one.column is not None}
        return {
            "Smooth terms": pd.DataFrame(smooths).T,
            "Leading covariates": pd.DataFrame({"importance": columns})[:_LEADING],
        }

    def notes(self) -> list[str]:
        """Return the size of each smooth, and anything that should make the user doubt the fit."""
        fit, observations = self._fit, self._fit.model.observations
        smooths = fit.program.terms[: len(fit.frame.smooths)]
        remarks = [f"{smooth.name}: {smooth.space.describe()}." for smooth in smooths]
        remarks += self._alias_notes()
        remarks += fit.family.remarks(fit.frame)
        if skill := fit.estimand.skill():
            unit = "row" if observations.sites is None else "site"
            remarks.append(
                f"With each {unit} left out in turn, the {'mean' if fit.q is None else 'median'} "
                f"misses {fit.frame.response_name} by {skill.error:.3g} on average, and the model "
                f"explains {skill.explained:.1%} of its {skill.measure}."
            )
        if fit.diagnostics.table["direction"].notna().any():
            remarks.append(
                "A surface varies least along its direction, in degrees anticlockwise from the x "
                "axis. It keeps its height ratio times as far that way as across."
            )
        if fit.model.family.is_warped:
            remarks.append(
                "The terms add up on a warped scale. The coefficients are their average effects on "
                "the quantile, in the units of the response."
            )
        if copies := fit.n - len(observations.rows):
            remarks.append(
                f"{copies:,} rows repeat another row exactly. Each set of copies counts as one "
                "observation with their total weight."
            )
        if observations.sites is not None and not observations.are_revisits:
            remarks.append(
                "Many rows are almost at the place of another. What such neighbours share counts "
                "as error, and they are left out together."
            )
        elif observations.sites is not None:
            remarks.append(
                f"The rows are visits to {observations.sites.max() + 1:,} sites. What is peculiar "
                "to a site is in the predictions at exactly that site. Elsewhere it counts as "
                "error, and it is not on the map."
            )
        if alone := fit.diagnostics.alone:
            remarks.append(
                f"{alone:,} rows each determine a coefficient alone, as the only row of a "
                "factor's level does, so they cannot be left out. Their ordinary residuals are "
                "used instead, which makes the leave-one-out loss too small."
            )
        if (seams := fit.diagnostics.seams) is not None:
            remarks.append(
                "The surface was fitted in tiles, with the smoothing that a pilot chose. Where "
                f"tiles meet, their heights differ by at most {seams['max'].max():.3g}."
            )
        tail = beyond_the_sample(fit, [] if fit.q is None else [fit.q])
        return [*remarks, *share_notes(fit), *failures(fit), *cautions(fit), *filter(None, [tail])]


def _whole_edf(fit: GamFit, j: int) -> float:
    """Return what smooth j's penalties leave to it and what they do not touch, but for a spread."""
    program, edf, name = fit.program, fit.diagnostics.table["edf"], fit.program.terms[j].name
    is_its_own = (edf.index == name) | edf.index.str.startswith((f"{name}:", f"{name} ("))
    predictors = len(fit.model.family.locations(fit.model)) if fit.q is None else 1
    if fit.q is not None:
        is_its_own &= ~edf.index.str.endswith(" (spread)")
    unpenalized = program.blocks[j].nullity - len(program.layout.pins[j])
    return float(edf[is_its_own].sum() + predictors * unpenalized)


def beyond_the_sample(fit: GamFit, qs: Sequence[float], fewest: int = _FEWEST_BEYOND) -> str | None:
    """Say which quantiles in the tails have too few observations beyond them, if any do."""
    if not fit.family.fits_quantiles:
        return None
    observations = fit.model.observations
    # If the surface changes, each visit to a site has weather of its own.
    is_changing = any(term.space.is_changing for term in fit.program.terms)
    size = float(observations.counts.sum()) if is_changing else observations.independent
    tails = {q: min(q, 1 - q) for q in qs}
    thin = [q for q, tail in tails.items() if tail < 1 / 4 and round(size * tail, 6) < fewest]
    if not thin:
        return None
    listed = ", ".join(f"{q:g}" for q in thin) if len(thin) <= 4 else f"{thin[0]:g} and others"
    beyond = size * min(tails[q] for q in thin)
    return (
        f"The sample is too small for τ = {listed}: of its {size:,.0f} independent observations, "
        f"only about {beyond:.2g} would lie beyond. Such a quantile rests on a guess at the shape "
        "of the tail, and may be much further out than its interval says. Ask for a less extreme "
        "one, or use more data."
    )


def failures(fit: GamFit) -> list[str]:
    """Say why a fit has not converged, if it has not."""
    failure = fit.diagnostics.failure
    return [f"The fit has not converged: {failure}."] if failure else []


def _exposures_that_add(fit: GamFit) -> list[str]:
    """Warn of an offset that is a logarithm, beside amounts that are not."""
    frame, z = fit.frame, fit.model.outcome.y
    are_amounts = 0 <= _RANGE_OF_AMOUNTS * z.min() < z.max()
    if fit.family.has_link or names_a_logarithm(frame.response_name) or not are_amounts:
        return []
    offsets = [call.name for call in frame.parsed.calls if call.kind == "offset"]
    return [
        f"{name} is only added to {frame.response_name}, since this family has no link. For an "
        'exposure that multiplies the mean, use family="tweedie", "negative_binomial" or "gamma", '
        "or divide the response by it."
        for name in filter(names_a_logarithm, offsets)
    ]


def cautions(fit: GamFit) -> list[str]:
    """Say what was treated as missing, and where the model is plainly too simple for the data."""
    notes = fit.screening.notes + _exposures_that_add(fit)
    notes += fit.family.cautions(fit.frame) or fit.estimand.cautions()
    program, edf = fit.program, fit.diagnostics.table["edf"]
    reported = [name for name in fit.model.predictors if name != "spread"]
    for term, block, inputs in zip(program.terms, program.blocks, program.inputs, strict=True):
        knots = block.size / len(term.space.pieces())
        if term.space.dimension != 1 or knots < _FEW_KNOTS:
            continue
        labels = [term.name, *(f"{term.name} ({name})" for name in reported)]
        most = edf[edf.index.isin(labels)].max()
        if most > _MOST_OF_ITS_KNOTS * block.size and len(np.unique(inputs.sites)) > 2 * knots:
            notes.append(
                f"{term.name} uses nearly all the flexibility of its {knots:.0f} knots, so it "
                f"may be missing detail in the data. Try knots={3 * knots:.0f} in that term."
            )
    return notes
