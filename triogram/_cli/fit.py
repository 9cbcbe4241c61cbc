"""`triogram fit`."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from typing import Any

from triogram._cli import files
from triogram._errors import warn
from triogram._models import quantreg
from triogram._results import Results

_FACTS = (
    "q nobs lam p_lambda fidelity penalty objective sic aic solver converged gap params bse pvalues"
)
# A domain that is longer than a file's name may be, or that has a brace, is GeoJSON itself.
_DOMAIN_FILE = re.compile(r"""domain\s*=\s*r?["']([^"'{]{1,250})["']""")


def run(options: Namespace) -> None:
    """Fit, write what was asked for, and print the summary."""
    domains = _DOMAIN_FILE.findall(options.formula)
    outputs = [options.save, options.geojson, options.raster]
    files.require_outputs(outputs, [options.file, *domains], options.plot)
    qs = [q for listed in options.q or [[0.5]] for q in listed]
    model = quantreg(options.formula, files.table(options), options.weights)
    res = model.fit(qs if len(qs) > 1 else qs[0], options.lam, options.solver)
    if options.calibrate:
        res = res.calibrate()
    if options.save:
        res.save(options.save)
    _write_maps(res, options)
    if not options.json:
        print(res.summary())
    elif isinstance(res, Results):
        print(files.as_json({"formula": model.formula, **_facts(res)}))
    else:
        fits = [_facts(one) for one in res.values()]
        print(files.as_json({"formula": model.formula, "q": res.q, "fits": fits}))


def _write_maps(res: Any, options: Namespace) -> None:
    asked = {} if options.scale == "response" else {"scale": options.scale}
    if options.reach is not None:
        asked["reach"] = options.reach
    if options.plot:
        files.write_picture(options.plot, lambda: res.plot(**asked))
    if options.geojson:
        files.write_text(options.geojson, json.dumps(res.to_geojson(**asked)))
    if options.raster:
        res.to_geotiff(options.raster, **asked)
        if res.crs is None:
            warn(f"{options.raster} has no CRS, so a GIS cannot place it. Give one with --crs.")


def _facts(res: Results) -> dict[str, Any]:
    return {name: getattr(res, name) for name in _FACTS.split()}
