"""The panels of `plot("residuals")`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from triogram._plotting.titles import of_response
from triogram._plotting.view import Panel
from triogram._results.gam.fit import GamFit
from triogram._results.plots import PlotKind

_SIZE = 3.9, 3.8
"""The size of a panel in inches. Three such panels fit across a page with legible text."""


def residual_plots(fits: Sequence[GamFit]) -> PlotKind:
    """Return the diagnostics: against the fit, on the map, and the calibration of all quantiles."""

    def panels(_: Any) -> list[Panel]:
        from triogram._plotting import residuals
        from triogram._plotting.frames import Frame

        middle = min(fits, key=lambda fit: abs((fit.q or 0.5) - 0.5))
        estimand, frame, name = middle.estimand, middle.frame, "leave-one-out residual"
        predicted, errors = estimand.left_out, estimand.left_out_residuals
        if not estimand.has_plain_residuals and (scores := middle.quantile_residuals()) is not None:
            errors, name = scores, "quantile residual"
        title = of_response(middle.q, frame.response_name, middle.quantity)
        drawn = [
            partial(residuals.against_fit, predicted, errors, frame.response_name, name, title)
        ]
        surfaces = [j for j, term in enumerate(middle.program.terms) if term.space.dimension == 2]
        for j in surfaces[:1]:
            view = replace(middle.views(j)[0], sites=frame.sites[j], profile=None)
            sites, title = view.sheet.unwrap(view.sites), f"{name.capitalize()}s"
            drawn.append(partial(residuals.on_map, Frame.of(view), sites, errors, title))
        by_q = {fit.q: fit.estimand.left_out_residuals for fit in fits if fit.q is not None}
        ranks = middle.model.family.left_out_ranks(middle.model)
        check = partial(residuals.calibration, estimand.left_out_means, ranks, by_q, frame.weights)
        return [*(Panel(draw, _SIZE) for draw in drawn), Panel(check, is_optional=middle.q is None)]

    return PlotKind(panels, is_of_the_fit=True)
