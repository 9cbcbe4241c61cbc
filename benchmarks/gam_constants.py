"""What other values of gam's tuned constants do to its errors and its intervals."""

import sys
from contextlib import ExitStack
from importlib import import_module
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import triogram as tg
from benchmarks import field
from benchmarks.gam_accuracy import against, scores, with_gam
from benchmarks.gam_coverage import QS, slopes
from benchmarks.harness import replicate, show

OTHER_VALUES = {
    "_losses.robust.OUTLIER_LIMIT": (2.5, 5),
    "_losses.robust.BANDWIDTH": (0.25, 1),
    "_losses.robust.CENTRE_BANDWIDTH": (0.75, 3),
    "_losses.robust._SMALL_SAMPLE": (50, 1e12),
    "_losses.smooth.PRIOR_ROWS": (12, 48),
    "_gam.engine.prior._START": (1, 25),
    "_gam.families.quantile.response._STRAIGHT": (0.95, 0.999),
    "_gam.families.quantile.spread._EFFECT": (0.15, 0.6),
    "_gam.families.quantile.gaps._WIDEST": (1, 1e9),
    "_terms.tri._ROOM": (2000, 8000),
}
OF_THE_SEARCH = {
    "_gam.engine.marginal._LONGEST_STEP": (1.5, 3.5),
    "_gam.engine.marginal._DAMPING": (0.3, 1),
    "_gam.engine.information._OF_ONE_DRAW": (0, 0.5),
    "_gam.engine.information._OF_A_ROBUST_LOSS": (0, 0.8),
}
TRIALS = field.eleven, field.blocked, field.skewed


def changed(constant, value):
    """Return a context in which a constant has that value, in every module that imports it."""
    home, name = f"triogram.{constant}".rsplit(".", 1)
    import_module("triogram._models.gam")
    current, context = getattr(import_module(home), name), ExitStack()
    for module in [own for key, own in sys.modules.items() if key.startswith("triogram.")]:
        if vars(module).get(name) is current:
            context.enter_context(mock.patch.object(module, name, value))
    return context


def _scores_with(constant, value, tasks):
    with changed(constant, value):
        return [scores(with_gam, own) for own in tasks]


def gam_constants(scale):
    tasks = [
        {name: pairs[: max(round(len(pairs) * scale), 1)] for name, pairs in trial().items()}
        for trial in TRIALS
    ]
    changes = [(constant, value) for constant, values in OTHER_VALUES.items() for value in values]
    chosen, rows = [scores(with_gam, own) for own in tasks], {}
    found = Parallel(n_jobs=-1)(delayed(_scores_with)(*change, tasks) for change in changes)
    for change, tables in zip(changes, found, strict=True):
        ratios = zip(TRIALS, tables, chosen, strict=True)
        rows[change] = pd.concat({t.__name__: against(a, b).loc["all"] for t, a, b in ratios})
    show("Held-out check loss over that of the values in use", pd.DataFrame(rows).T)


def search_constants(scale):
    tasks = (field.eleven() | field.sixteen()).values()
    tables = [pairs[0][0][: max(round(400 * scale), 30)] for pairs in tasks]
    models = {
        family: [tg.gam("z ~ tri(x, y)", table, family, warp=False) for table in tables]
        for family in ("gaussian", "quantile")
    }

    def rounds():
        return {
            name: np.mean([one.fit().iterations for one in own]) for name, own in models.items()
        }

    rows = {("as they are", ""): rounds()}
    for constant, values in OF_THE_SEARCH.items():
        for value in values:
            with changed(constant, value):
                rows[constant, value] = rounds()
    show("Mean rounds of the search on the field data", pd.DataFrame(rows).T)


def _covered_with(seed, value):
    with changed("_gam.families.quantile.effects._CONFOUNDING", value):
        return slopes(seed, "smooth over the map")[: len(QS)]


def gam_confounding(scale):
    runs = round(200 * scale)
    rows = {value: np.mean(replicate(_covered_with, runs, value), axis=0) for value in (1, 2.2, 3)}
    title = (
        f"Coverage, %, for a covariate that is smooth over the map, by _CONFOUNDING: {runs} runs"
    )
    show(title, pd.DataFrame(rows, QS).T)
