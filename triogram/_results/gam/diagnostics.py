"""The panels of `plot("residuals")`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from triogram._plotting.view import Panel
from triogram._results.gam.fit import GamFit
from triogram._results.plots import PlotKind


def residual_plots(fits: Sequence[GamFit]) -> PlotKind:
    """Return the diagnostics: against the fit, on the map, and the calibration of all quantiles."""

    def panels(_: Any) -> list[Panel]:
        from triogram._plotting import residuals

        middle = min(fits, key=lambda fit: abs((fit.q or 0.5) - 0.5))
        errors, frame = middle.left_out_residuals, middle.frame
        predicted = middle.response - errors
        made = [
            partial(residuals.against_fit, predicted, errors, frame.response_name, middle.label)
        ]
        surfaces = [j for j, term in enumerate(middle.program.terms) if term.space.dimension == 2]
        for j in surfaces[:1]:
            view = replace(middle.views(j)[0], sites=frame.sites[j], profile=None)
            made.append(partial(residuals.on_map, view, errors))
        # Rows are grouped by their mean, since many may share a median of zero.
        levels = predicted if (known := middle.left_out_summary()) is None else known[1]
        each = {fit.q: fit.left_out_residuals for fit in fits if fit.q is not None}
        check = partial(residuals.calibration, levels, middle.left_out_ranks(), each, frame.weights)
        return [*map(Panel, made), Panel(check, is_optional=middle.q is None)]

    return PlotKind(panels, is_of_the_fit=True)
