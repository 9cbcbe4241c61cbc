"""What each constant of the robust covariance is for: the coverage and width when it is changed.

Every variant is tried on the same fits, which are not those of the other parts. The runs show what
each constant is for, but are too few to tell neighbouring values apart. These were the coverage of
a 95% interval, in per cent, and its median width.

`w` at τ = .9, with 200 rows and unequal spread, in 300 runs:
    95, 2.03  as it is
    94, 1.87  no allowance for the noise in the estimate of the density
    99, 3.32  Powell's kernel at every sample size
    95, 1.86  the density from up to half of the residuals on a side, and not a quarter
    90, 1.40  no allowance for overfitting; twice the allowance gave 96, 3.19
    98, 2.52  a row is remote at one standard deviation, and not three
A lognormal covariate with a logarithmic effect, in 150 runs:
    90, 0.20  as it is
    73, 0.14  no row is remote
The same with a linear effect:
    94, 0.13  as it is, or if a remote row that the fit passes through counts in full
    96, 0.14  such a row adds nothing to the density
60 pairs, each with its own effect, in 100 runs:
    93, 0.67  as it is
    94, 0.71  the responses are moved half as far
    84, 0.49  they are not moved at all
"""

from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
import pandas as pd

import triogram as tg
from benchmarks import inference
from benchmarks.harness import replicate, show
from triogram._inference import shaking
from triogram._losses import error_density, signs

OTHER_SEEDS = 10**6
_KERNEL_AT_ONCE = {"_RESIDUALS_FOR_EACH_TIGHT": 0.1, "_RESIDUALS_AT_FIRST": 0}
VARIANTS = {
    "surface": [
        (error_density, {"_CAUTION": 0}),
        (error_density, _KERNEL_AT_ONCE),
        (error_density, {"_MOST_OF_A_SIDE": 0.5}),
        (signs, {"_OVERFITTING": 0}),
        (signs, {"_OVERFITTING": 8}),
        (signs, {"_REMOTE": 1}),
    ],
    "skewed": [
        (signs, {"_REMOTE": 1}),
        (signs, {"_REMOTE": 1000}),
        (error_density, {"_NEARNESS_OF_TIGHT": 0}),
        (error_density, {"_NEARNESS_OF_TIGHT": 1}),
    ],
    "pairs": [(shaking, {"_STEP": 0.35}), (shaking, {"_FEWEST_GROUPS": np.inf})],
}


def _surface(seed):
    """Fit an outer quantile of errors that spread with `w`, where every correction is at work."""
    model = tg.quantreg(inference.FORMULA, inference.sample(seed, 200, "heteroscedastic"))
    truth = inference.true_slopes(0.9, "heteroscedastic")[0]
    return model.fit(0.9, inference.lam_for(200, 0.9), n_jobs=1), truth, "w"


def _skewed(seed, effect, truth):
    return tg.quantreg("z ~ s", inference.skewed_sample(seed, effect)).fit(n_jobs=1), truth, "s"


def _pairs(seed):
    return tg.quantreg("z ~ x + C(g)", inference.grouped_sample(seed, 2, 60)).fit(n_jobs=1), 0, "x"


def _under_each(seed, variants, fit, *arguments):
    (res, truth, name), rows = fit(OTHER_SEEDS + seed, *arguments), []
    for module, values in [(None, {}), *variants]:
        with patch.multiple(module, **values) if values else nullcontext():
            rows.append(inference.covers(inference.again(res), truth, name))
    return rows


def constants(scale):
    designs = {
        "surface": (3000, _surface),
        "skewed, linear": (1500, _skewed, "linear", 1),
        "skewed, curved": (1500, _skewed, "logarithm", inference.best_slope("logarithm", 0.5)),
        "pairs": (1000, _pairs),
    }
    for design, (full, *fit) in designs.items():
        runs, variants = round(full * scale), VARIANTS[design.split(",")[0]]
        found = np.array(replicate(_under_each, runs, variants, *fit))
        table = {"coverage": found[..., 0].mean(axis=0), "width": np.median(found[..., 1], axis=0)}
        names = ["as they are", *(str(values) for _, values in variants)]
        show(f"Constants: {design}, {runs} runs", pd.DataFrame(table, names))
