"""`triogram map`."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from triogram._cli import files
from triogram._cli.coordinates import formula_for
from triogram._cli.rasters import Rasters
from triogram._cli.report import MapReport, for_the_command
from triogram._cli.verdict import Verdict
from triogram._cli.zone_table import ZoneTable, naming_column
from triogram._errors import InputError, warn
from triogram._formula import ModelFrame
from triogram._formula.scales import original_scale
from triogram._formula.scan import sides_of
from triogram._formula.table import Names, Table, holds_classes
from triogram._gam.families.base import Wording
from triogram._io.cells import as_text
from triogram._io.layers import write_layer
from triogram._io.paths import filling_folder
from triogram._io.polygons import LAYER_MARK, read_zones
from triogram._io.rasters import sidecars_of
from triogram._io.writing import with_types
from triogram._maps.filling import Survey
from triogram._maps.map import Map, picture_of
from triogram._maps.picture import Picture
from triogram._maps.stack import over_column
from triogram._models import GAM, gam
from triogram._plotting.titles import capitalised
from triogram._results.base import fit_of
from triogram._results.gam import GAMClassResults
from triogram._results.gam.distribution import undoing
from triogram._results.specification import specification_of
from triogram._support import checks
from triogram._support.extras import require
from triogram._support.progress import announce

_OUTPUTS = "report.html", "map.tif", "map.png", "model.triogram"
_LAYERS = {"zones": "zones.gpkg", "suggest": "sites.gpkg"}
"""The files that are written only with these options."""
_MOST_TIMES = 24
"""At most this many times are mapped by default. Their layers take about 100 MB."""


def run(options: Namespace) -> None:
    """Fit `gam`, and fill a folder with its map and a report."""
    for module in "rasterio", "geopandas", "pyogrio", "plotly":
        require(module, "geo", "triogram map")
    folder, rasters = Path(options.output).expanduser(), Rasters.of(options)
    _require_outputs(folder, options, rasters)
    with _noting_warnings() as notes:
        for option, name in _LAYERS.items():
            if not getattr(options, option) and (folder / name).exists():
                warn(
                    f"{name} in the output folder is not from this run, which has no --{option}. "
                    "It is left as it was, and its figures are not those of this map."
                )
        if options.suggest is not None:
            checks.count("--suggest", options.suggest, 1)
        table = rasters.joined_to(files.table(options))
        formula = _formula(options, table, rasters)
        model = gam(formula, table, options.family or _family(formula, table), options.weights)
        covariates: dict[str, Any] = dict(rasters.single)
        specification = specification_of(model)
        times = _times(specification.frame, covariates)
        covariates = {
            name: _constant_or_path(model, name, text) for name, text in covariates.items()
        } | rasters.stack
        # Mistakes in the other files are reported now, and not after a fit that may take minutes.
        first = {name: values[0] for name, values in times.items()}
        spaces = [one.space for one in specification.terms]
        survey = Survey(specification.frame, spaces, covariates | first)
        zones = read_zones(options.zones, "--zones") if options.zones else None
        if zones is None and options.zone_name:
            raise InputError("--zone-name names a column of the zones, so it needs --zones.")
        naming = None if zones is None else naming_column(zones, options.zone_name)
        if survey.ground.crs is None:
            warn(
                "The map has no CRS (coordinate reference system), so a GIS cannot place it. Give "
                "one with --crs, as in --crs EPSG:26917."
            )

        announce(f"1/4 Fitting {len(specification.frame.index):,} rows")
        res, scale = model.fit(), _scale(model, options)
        fit = fit_of(res)
        wording = fit.wording(undoing(fit, scale))
        # For presences and shares, a limit such as 0.2 is one on the prevalence.
        of_limits = options.of or ("mean" if wording.is_a_share else "observation")
        asked = {"covariates": covariates | times, "scale": scale, "of": of_limits}
        announce("2/4 Mapping")
        picture = _picture(res, options, bool(rasters.stack), asked)
        made, zone_table = Map(picture), None
        if zones is not None:
            labels = None if naming is None else zones[naming]
            zones, figures = _zonal_stats(res, zones, options, asked, wording)
            zone_table = ZoneTable(zones, labels, figures, picture, survey.ground)
        suggested = _suggested(res, options, asked, times)
        if suggested is not None:
            places = suggested[list(survey.ground.axes)].to_numpy()
            picture = replace(picture, suggested=picture.grid.placed(places, survey.ground.crs))
        announce("3/4 Validating, by five more fits")
        verdict = _verdict(model, table, options.weights, scale, wording)
    announce("4/4 Writing the files")
    report = MapReport(
        res, picture, survey.ground, verdict, zone_table, covariates, notes, suggested
    )
    with filling_folder(folder, sidecars_of(folder / "map.tif")) as scratch:
        res.save(scratch / "model.triogram")
        made.to_geotiff(scratch / "map.tif")
        files.write_picture(str(scratch / "map.png"), partial(made.plot, title=options.title))
        report.write(scratch / "report.html", options.title)
        for name, layer in zip(_LAYERS.values(), (zones, suggested), strict=True):
            # An earlier file may have other layers, so it is updated in place, as the last step.
            if layer is not None:
                _write(layer, (folder if (folder / name).exists() else scratch) / name, survey)
    written = [str(folder / name) for name in _outputs(options)]
    if options.json:
        scores = None if verdict is None else verdict.of_map.scores
        print(
            files.as_json(
                {"formula": formula, "layers": made.layers, "scores": scores, "files": written}
            )
        )
    else:
        print(*report.on_validation(), f"Wrote {', '.join(written)}.", sep="\n")


def _outputs(options: Namespace) -> list[str]:
    return [*_OUTPUTS, *(name for option, name in _LAYERS.items() if getattr(options, option))]


def _write(layer: Any, path: Path, survey: Survey) -> None:
    placed = layer.set_crs(survey.ground.crs) if layer.crs is None else layer
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has no CRS")  # that was said of the map
        write_layer(with_types(placed, is_text=False), path)


def _suggested(res: Any, options: Namespace, asked: dict[str, Any], times: dict[str, Any]) -> Any:
    """Return any new sites as a GeoDataFrame. In a stack they are for the last time."""
    if not options.suggest:
        return None
    import geopandas

    region = options.clip
    if region is None and options.bounds:
        import shapely

        region = shapely.box(*options.bounds)
    places = res.suggest_sites(
        options.suggest,
        asked["covariates"] | {name: values[-1] for name, values in times.items()},
        region=region,
        above=next(iter([*options.above, *options.below]), None),
        scale=asked["scale"],
    )
    places.insert(2, "rank", places.index + 1)
    if "geometry" in places:
        return places
    return geopandas.GeoDataFrame(
        places, geometry=geopandas.points_from_xy(*places.to_numpy().T[:2])
    )


def _picture(res: Any, options: Namespace, novelty: bool, asked: dict[str, Any]) -> Picture:
    """Return the layers. The chances of passing limits are of what is `asked`."""
    names = "resolution", "bounds", "clip", "extrapolate", "above", "below"
    asked = asked | {name: getattr(options, name) for name in names}
    asked["reach"] = "auto" if options.reach is None else options.reach
    qs, of = [q for listed in options.q or [] for q in listed] or None, options.of or "observation"
    picture = picture_of(res.map(**asked | {"of": of}, q=qs, novelty=novelty))
    if asked["of"] != of and (options.above or options.below):
        picture = picture.with_layers_of(picture_of(res.map(**asked, q=[])))
    return picture.in_unit(options.unit)


def _zonal_stats(
    res: Any, zones: Any, options: Namespace, asked: dict[str, Any], wording: Wording
) -> tuple[Any, dict[str, str]]:
    """Return the statistics of the zones, and the heading of each that the report is to show."""
    if isinstance(res, GAMClassResults):
        stats = res.zonal_stats(zones, asked["covariates"], extrapolate=options.extrapolate)
        return stats, {f"share_{name}": f"Share of {name}" for name in res.classes}
    # A lone limit has no number in the name of its column.
    limits = {side: list(dict.fromkeys(getattr(options, side))) for side in ("above", "below")}
    given = {side: listed[0] if len(listed) == 1 else listed for side, listed in limits.items()}
    stats = res.zonal_stats(zones, extrapolate=options.extrapolate, **asked, **given)
    unit, figures = options.unit or "", {}
    figures["mean"] = capitalised(wording.mean) + f" ({unit})" * bool(unit)
    for side, listed in limits.items():
        where = side if asked["of"] == "observation" else f"where the {wording.mean} is {side}"
        for limit in listed:
            name = f"share_{side}" + f"_{as_text(limit)}" * (len(listed) > 1)
            figures[name] = f"Share {where} {as_text(limit)} {unit}".strip()
        for end in ("", "_lower", "_upper") if len(listed) > 1 else ():
            stats[f"share_{side}{end}"] = stats[f"share_{side}_{as_text(listed[0])}{end}"]
    return stats, figures


def _require_outputs(folder: Path, options: Namespace, rasters: Rasters) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--output must be a folder, but {folder} is a file.")
    if folder.is_dir():
        given = [options.file, options.zones, options.clip, *rasters.single.values()]
        given += [str(one.source) for one in rasters.stack.values() if isinstance(one.source, Path)]
        inputs = [name.partition(LAYER_MARK)[0] for name in given if name]
        names = _outputs(options)
        files.require_outputs([str(folder / name) for name in names], inputs)


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers the warnings. They are still shown, each once."""
    notes: list[str] = []
    show = warnings.showwarning

    def note(message: Any, *arguments: Any, **options: Any) -> None:
        if (message := for_the_command(str(message))) not in notes:
            notes.append(message)
            show(message, *arguments, **options)

    with warnings.catch_warnings():
        warnings.showwarning = note
        yield notes


def _family(formula: str, table: pd.DataFrame) -> str:
    """Return the family that suits a response, if none is named."""
    columns, response = Table(table), sides_of(formula)[0].strip().strip("`")
    if response not in columns.names or not holds_classes(labels := columns.column(response)):
        return "quantile"
    return "multinomial" if labels.nunique() > 2 else "binomial"


def _formula(options: Namespace, table: pd.DataFrame, rasters: Rasters) -> str:
    if "~" in options.what and options.what not in table:
        if options.over and "over" not in options.what:
            raise InputError(f"With a formula, write over={options.over} inside its tri().")
        return str(options.what)
    formula, remark = formula_for(options.what, table, rasters, options.over)
    files.tell(f"{remark} The formula is {formula}", is_aside=options.json)
    return formula


def _times(frame: ModelFrame, covariates: dict[str, str]) -> dict[str, list[Any]]:
    """Return the values of `over` to map. Any that were listed are taken out of the covariates."""
    if (name := over_column(frame)) is None:
        return {}
    given = Names(list(covariates), is_loose=True)
    if name in given:
        texts = [text.strip() for text in covariates.pop(given[name]).split(",")]
        try:
            return {name: texts if frame.column_kinds[name] == "date" else list(map(float, texts))}
        except ValueError:
            raise InputError(f"{name} must be numbers, with commas between them.") from None
    distinct = frame.table()[name].drop_duplicates().sort_values()
    ranks = np.linspace(0, len(distinct) - 1, min(_MOST_TIMES, len(distinct)))
    return {name: distinct.iloc[ranks.round().astype(int)].tolist()}


def _constant_or_path(model: Any, name: str, text: str) -> Any:
    """Read a number as one, unless the column holds levels that are text."""
    kinds = {known.lower(): kind for known, kind in model.column_kinds.items()}
    try:
        return text if kinds.get(name.lower()) == "category" else float(text)
    except ValueError:
        return text


def _scale(model: Any, options: Namespace) -> str:
    """Undo a logarithm unless told not to, since limits are known in the column's own units."""
    if options.scale:
        return str(options.scale)
    frame = specification_of(model).frame
    try:
        original_scale(frame, is_a_quantile=True)
    except InputError:
        if options.above or options.below:
            warn(
                f"The map and its limits are on the scale of {frame.response_name}, since only a "
                "log or a root of one column can be undone. To silence this, add --scale response."
            )
        return "response"
    return "original"


def _verdict(
    model: GAM, table: pd.DataFrame, weights: Any, scale: str, wording: Wording
) -> Verdict | None:
    try:
        return Verdict.of(model, table, weights, scale, wording)
    except InputError as error:
        warn(f"The map could not be validated. {error}")
        return None
