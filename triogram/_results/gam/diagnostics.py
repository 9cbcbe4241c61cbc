"""The panels of `plot("residuals")`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from triogram._losses import SquaredLoss
from triogram._plotting.titles import of_response
from triogram._plotting.view import Panel
from triogram._results.gam.fit import GamFit
from triogram._results.gam.mean import MeanFit
from triogram._results.plots import PlotKind

_SIZE = 3.9, 3.8
"""In inches. Three such panels fit across a page with legible text."""


def residual_plots(fits: Sequence[GamFit]) -> PlotKind:
    """Return the diagnostics: against the fit, on the map, and the calibration of all quantiles."""

    def panels(_: Any) -> list[Panel]:
        from triogram._plotting import residuals
        from triogram._plotting.frames import Frame

        middle = min(fits, key=lambda fit: abs((fit.q or 0.5) - 0.5))
        errors, frame = middle.left_out_residuals, middle.frame
        predicted, name = middle.response - errors, "leave-one-out residual"
        if isinstance(middle, MeanFit) and middle.target != SquaredLoss.kind:
            # Plain residuals would fan out with the mean, and lie in bands.
            predicted, scores = middle.left_out_means, middle.quantile_residuals()
            errors, name = errors if scores is None else scores, "quantile residual"
        title = of_response(middle.q, frame.response_name, middle.quantity)
        made = [partial(residuals.against_fit, predicted, errors, frame.response_name, name, title)]
        surfaces = [j for j, term in enumerate(middle.program.terms) if term.space.dimension == 2]
        for j in surfaces[:1]:
            view = replace(middle.views(j)[0], sites=frame.sites[j], profile=None)
            sites, title = view.sheet.unwrap(view.sites), f"{name.capitalize()}s"
            made.append(partial(residuals.on_map, Frame.of(view), sites, errors, title))
        # Rows are grouped by their mean, since many may share a median of zero.
        levels = predicted if (known := middle.left_out_summary()) is None else known[1]
        each = {fit.q: fit.left_out_residuals for fit in fits if fit.q is not None}
        check = partial(residuals.calibration, levels, middle.left_out_ranks(), each, frame.weights)
        return [*(Panel(one, _SIZE) for one in made), Panel(check, is_optional=middle.q is None)]

    return PlotKind(panels, is_of_the_fit=True)
