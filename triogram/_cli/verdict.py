"""How far to trust a map: its validation beside that of a constant, by a proper scoring rule."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from triogram._errors import TriogramWarning
from triogram._formula.scan import sides_of
from triogram._gam.families.base import Wording
from triogram._maps.findings import percent
from triogram._maps.ground import Ground
from triogram._models import GAM, gam
from triogram._plotting.style import rounded
from triogram._results.specification import specification_of
from triogram._support.filters import filtered_warnings
from triogram._validation import Validation, cross_validate
from triogram._validation.result import length_words

_NO_SKILL = 0.02
"""A gain under this share of the score is within what other folds would change."""


class Verdict(NamedTuple):
    """The same folds, predicted by the map and by the same family with no terms but its offsets."""

    of_map: Validation
    of_constant: Validation
    weights: Any
    wording: Wording

    @staticmethod
    def of(model: GAM, table: pd.DataFrame, weights: Any, scale: str, wording: Wording) -> Verdict:
        """Validate a model that was built on a table with these weights."""
        of_map, frame = cross_validate(model, scale=scale), specification_of(model).frame
        offsets = [call.name for call in frame.parsed.calls if call.kind == "offset"]
        formula = f"{sides_of(frame.formula)[0]} ~ {' + '.join(['1', *map(str, offsets)])}"
        rows = table.iloc[frame.rows.positions]
        folds = of_map.predictions["fold"].to_numpy()
        with filtered_warnings("ignore", TriogramWarning):  # they would be about the wrong model
            constant = gam(formula, rows, model.family, weights)
            used = specification_of(constant).frame.rows.positions
            of_constant = cross_validate(constant, by=folds, scale=scale, n_jobs=1)
        of_constant.predictions = of_constant.predictions.set_axis(used).reindex(range(len(rows)))
        return Verdict(of_map, of_constant, frame.weights, wording)

    def _means(self, losses: Any) -> list[float]:
        """Return the mean of some loss for the map and the constant, on the rows that both have."""
        both = np.array([losses(one.predictions) for one in (self.of_map, self.of_constant)], float)
        is_known = ~np.isnan(both).any(axis=0)
        return list(np.average(both[:, is_known], axis=1, weights=self.weights[is_known]))

    @property
    def _rule(self) -> tuple[str, list[float]]:
        """The name of the rule, and the two scores."""
        rows = self.of_map.predictions
        if "brier" in rows:
            return "Brier score", self._means(lambda rows: rows["brier"])
        if self.wording.has_trials:  # this is the mean over a row's trials, however many

            def brier(rows: pd.DataFrame) -> Any:
                share, chance = rows["observed"], rows["predicted"]
                return share * (1 - chance) ** 2 + (1 - share) * chance**2

            return "Brier score", self._means(brier)
        return "continuous ranked probability score (CRPS)", self._means(lambda rows: rows["crps"])

    @property
    def gain(self) -> float:
        """The share of the constant's score that the map takes off."""
        ours, constant = self._rule[1]
        return 1 - ours / constant if constant else 0.0

    def headline(self) -> str:
        """Say in one sentence whether the map has any skill."""
        start, end = (
            "At sites that were hidden from it, the map",
            "one prediction for the whole area",
        )
        if self.gain < _NO_SKILL:
            return f"{start} did no better than {end}, so do not rely on its pattern."
        return f"{start} scored {percent(self.gain)} better than {end}."

    def details(self, ground: Ground, unit: str) -> list[str]:
        """Say how it was validated, and give the scores."""
        rows, scores, name = self.of_map.predictions, self.of_map.scores, self.wording.response
        rule, (ours, constant) = self._rule
        side, unit = length_words(self.of_map.block_size or 0, ground), f" {unit}".rstrip()
        said = [
            f"The sites were grouped in square blocks of side {side}, about as wide as the gaps "
            "that the map must fill. A fifth of the blocks at a time were hidden, and predicted "
            "from the rest.",
            f"The {rule}, for which lower is better, was {rounded(ours)}. With one prediction for "
            f"the whole area, a constant, it was {rounded(constant)}.",
        ]
        if "accuracy" in scores:
            ours, constant = scores["accuracy"], self.of_constant.scores["accuracy"]
            said.append(
                f"The likeliest class was right at {percent(ours)} of the hidden sites, and the "
                f"commonest class at {percent(constant)}."
            )
        elif "censored" in rows:
            said.append(
                f"{np.count_nonzero(rows['censored']):,} values are only known to be beyond a "
                "limit. So the score treats all values and predictions beyond that limit as equal."
            )
        elif self.wording.is_a_median:
            ours, constant = self._means(lambda rows: (rows["observed"] - rows["predicted"]).abs())
            said.append(
                f"The medians missed {name} by {rounded(ours)}{unit} on average. One value for the "
                f"whole map would have missed it by {rounded(constant)}{unit}."
            )
        if "coverage" in scores and not self.wording.has_trials:
            said.append(f"The 90% intervals held {scores['coverage']:.0%} of the hidden values.")
        return said

    def beside_the_summary(self) -> list[str]:
        """Say why the summary's figures may be better than these."""
        said = [
            "The figures below, such as any share explained, leave out one site at a time while "
            "its neighbours stay in. So they say how well the model predicts right beside the "
            "sites. The validation above hides whole blocks, and is the one to go by for the map."
        ]
        if self.gain < _NO_SKILL:
            said.append("Whatever the model explains here does not carry into the gaps.")
        return said
