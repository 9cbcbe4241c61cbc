"""`triogram fit`."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from typing import Any

from triogram._cli import files
from triogram._errors import FormulaError, InputError, warn
from triogram._formula.scales import original_scale
from triogram._io.polygons import LAYER_MARK
from triogram._models import gam, ols, quantreg
from triogram._results import Results
from triogram._results.exports import require_fixed, warn_of_other_terms
from triogram._results.gam import GAMClassResults
from triogram._results.specification import specification_of
from triogram._support.extras import require
from triogram._terms import Functions

_FACTS = (
    "q nobs lam p_lambda fidelity penalty objective sic aic solver converged gap params bse pvalues"
)
_TAKEN_BY = {
    "family": (None, ["gam"]),
    "q": (None, ["quantreg", "gam"]),
    "lam": (None, ["quantreg", "ols"]),
    "solver": ("auto", ["quantreg"]),
}
"""The options that not every model takes: the default of each, and the models that do."""
# A domain that is longer than a file's name may be, or that has a brace, is GeoJSON itself.
_DOMAIN_FILE = re.compile(r"""domain\s*=\s*r?["']([^"'{]{1,250})["']""")
# A shell leaves a gap for a name in backticks, and a bare word for an option in the outer quotes.
_LOST_IN_THE_SHELL = re.compile(r"(^|[(~+,])\s*($|[)~+,])|\w\s*=\s*[a-z]")


def run(options: Namespace) -> None:
    """Fit, write what was asked for, and print the summary."""
    domains = [name.partition(LAYER_MARK)[0] for name in _DOMAIN_FILE.findall(options.formula)]
    outputs = [options.save, options.geojson, options.raster]
    files.require_outputs(outputs, [options.file, *domains], options.plot)
    try:
        model = _model(options)
    except FormulaError as error:
        if not _LOST_IN_THE_SHELL.search(options.formula):
            raise
        raise FormulaError(
            f"{error} The shell passed the formula as: {options.formula}. If it removed backticks "
            "or quotes, put the formula in single quotes, and use double quotes inside it."
        ) from error
    _check_maps(model, options)
    res = _fit(model, options)
    if options.calibrate:
        res = res.calibrate()
    if options.save:
        res.save(options.save)
    _write_maps(res, options)
    if not options.json:
        print(res.summary())
    elif isinstance(res, Results | GAMClassResults):
        print(files.as_json({"formula": res.model.formula, **_facts(res)}))
    else:
        fits = [_facts(one) for one in res.values()]
        print(files.as_json({"formula": res.model.formula, "q": res.q, "fits": fits}))


def _model(options: Namespace) -> Any:
    """Set up the model that `--model` names, after refusing the options that it would ignore."""
    for option, (default, models) in _TAKEN_BY.items():
        if getattr(options, option) != default and options.model not in models:
            raise InputError(
                f"--{option} is for --model {' or '.join(models)}, but the model here is "
                f"{options.model}."
            )
    if options.calibrate and not _is_a_quantile(options):
        raise InputError("--calibrate shifts a quantile, but this is the fit of a mean.")
    formula, data, weights = options.formula, files.table(options), options.weights
    if options.model == "gam":
        return gam(formula, data, options.family or "quantile", weights)
    return (ols if options.model == "ols" else quantreg)(formula, data, weights)


def _check_maps(model: Any, options: Namespace) -> None:
    """Report what would spoil the maps now, and not after a fit that may take minutes."""
    specification = specification_of(model)
    spaces = [
        term.space for term in specification.program.terms[: len(specification.frame.smooths)]
    ]
    exported = [space for space in spaces if space.dimension == 2][:1]
    for flag in "raster", "geojson":
        if getattr(options, flag) and options.family == "multinomial":
            raise InputError(f"--{flag} is for one surface. To map classes, use triogram map.")
        if getattr(options, flag) and not exported:
            raise InputError(f"--{flag} needs a surface, such as tri(x, y), in the formula.")
    if options.raster or options.geojson:
        require_fixed(exported[0])
    if options.reach is not None and not options.reach > 0:
        raise InputError(f"--reach must be a positive distance or inf, not {options.reach:g}.")
    if options.raster:
        require("rasterio", "geo", "--raster")

    is_exported = options.raster or options.geojson
    if options.scale == "original" and (is_exported or options.plot):
        if is_exported and not _is_a_height(exported[0]):
            raise InputError(
                "--scale original is for heights on the scale of the response, but the surface is "
                "a varying coefficient. Leave --scale out."
            )
        if any(map(_is_a_height, spaces)):
            original_scale(specification.frame, _is_a_quantile(options))  # may refuse
    if options.raster and model.crs is None:
        warn(
            f"{options.raster} has no CRS (coordinate reference system), so a GIS cannot place it "
            "on a map. Give one with --crs, as in --crs EPSG:26917."
        )


def _is_a_quantile(options: Namespace) -> bool:
    return options.model != "ols" and options.family in (None, "quantile")


def _is_a_height(space: Functions) -> bool:
    return space.pieces()[0].quantity is None


def _fit(model: Any, options: Namespace) -> Any:
    qs = [q for listed in options.q or [] for q in listed]
    q = qs if len(qs) > 1 else next(iter(qs), None)
    if options.model == "gam":
        return model.fit(q)
    if options.model == "ols":
        return model.fit(options.lam)
    return model.fit(q, options.lam, options.solver)


def _write_maps(res: Any, options: Namespace) -> None:
    asked = {} if options.scale == "response" else {"scale": options.scale}
    if options.reach is not None:
        asked["reach"] = options.reach
    if options.plot:
        files.write_picture(options.plot, lambda: res.plot(**asked))
    if options.geojson:
        contours = res.to_geojson(**asked)
        files.write_text(options.geojson, json.dumps(contours))
        if not options.raster:  # which warns by itself
            warn_of_other_terms(contours.get("description"))
    if options.raster:
        res.to_geotiff(options.raster, **asked)


def _facts(res: Results | GAMClassResults) -> dict[str, Any]:
    return {name: getattr(res, name) for name in _FACTS.split() if hasattr(res, name)}
