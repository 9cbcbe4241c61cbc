"""The default λ beside the best λ on many kinds of response; and the outer quantiles."""

import numpy as np
import pandas as pd
from scipy.stats import norm, poisson
from sklearn.metrics import mean_pinball_loss

import triogram as tg
from benchmarks import field
from benchmarks.harness import replicate, show

KINDS = "continuous", "rounded", "Poisson", "three quarters zero", "weighted", "duplicated"
SHAPES = {
    "surface": "z ~ tri(x, y)",
    "curve": "z ~ tv(x)",
    "curves by group": "z ~ tv(x, by=side)",
    "random effect": "z ~ re(group)",
}
_NOISE = 0.3
_AROUND = 2.0 ** np.array([-4, -3, -2, -1.5, -1, -0.5, 0.5, 1, 1.5, 2, 3, 4])
"""The best λ is sought among these multiples of the default's, or their squares for a mean."""


def _signal(shape, rows, rng):
    """Return a peak of height three, or effects of about that range."""
    if shape == "random effect":
        return np.exp(rng.normal(0, 0.6, 50))[rows["group"]]
    if shape == "surface":
        return 3 * np.exp(-((rows["x"] - 0.5) ** 2 + (rows["y"] - 0.5) ** 2) / 0.06)
    centre = 0.5 if shape == "curve" else np.where(rows["side"] == "a", 0.35, 0.65)
    return 3 * np.exp(-((rows["x"] - centre) ** 2) / 0.015)


def sample(kind, shape, seed, n=400):
    """Return rows with a response `z`, weights `w`, and the true `median` and `mean`.

    For a rounded response the truth is that of the response before it was rounded.
    """
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.random((n, 2)), columns=["x", "y"])
    rows = rows.assign(w=1.0, side=rng.choice(["a", "b"], n), group=rng.integers(50, size=n))
    signal, errors = _signal(shape, rows, rng), rng.normal(0, _NOISE, n)
    rows = rows.assign(z=signal + errors, median=signal, mean=signal)
    if kind == "rounded":
        return rows.assign(z=rows["z"].round())
    if kind == "Poisson":
        rate = 0.5 + 2 * signal
        return rows.assign(z=rng.poisson(rate), median=poisson.median(rate), mean=rate)
    if kind == "three quarters zero":
        above = signal - rows["z"].quantile(0.75)
        mean = above * norm.cdf(above / _NOISE) + _NOISE * norm.pdf(above / _NOISE)
        return rows.assign(z=np.maximum(above + errors, 0), median=np.maximum(above, 0), mean=mean)
    if kind == "weighted":
        return rows.assign(w=rng.lognormal(size=n))
    return pd.concat([rows, rows], ignore_index=True) if kind == "duplicated" else rows


def errors(seed, kind, shape, target):
    """Return the RMSE at the default λ, and the least at any λ."""
    rows = sample(kind, shape, seed)
    if target == "median":
        model, solver, around = tg.quantreg, "frisch-newton", _AROUND
    else:
        model, solver, around = tg.ols, "auto", _AROUND**2
    model = model(SHAPES[shape], rows, weights="w")
    default = model.fit(solver=solver, n_jobs=1)
    fits = [default, *(model.fit(lam=lam, solver=solver) for lam in default.lam * around)]
    each = [np.sqrt(np.mean((fit.fittedvalues - rows[target]) ** 2)) for fit in fits]
    return each[0], min(each)


def default_lambda(scale):
    runs, table = max(round(10 * scale), 1), {}
    for target in "median", "mean":
        for shape in SHAPES:
            means = [
                np.mean(replicate(errors, runs, kind, shape, target), axis=0) for kind in KINDS
            ]
            table[target, shape] = pd.Series([default / best for default, best in means], KINDS)
    title = f"Mean RMSE at the default λ over that at each sample's best, n = 400, {runs} runs"
    show(title, pd.DataFrame(table).T)


def _tails(train, test):
    """Return the share beyond each outer quantile and its check loss, before and after."""
    fitted = tg.quantreg("z ~ tri(x, y, collar=True)", train).fit([0.05, 0.95], n_jobs=1)
    rows = []
    for q, before in fitted.items():
        row = {"expected": abs(before.share_below - (q > 0.5))}
        for name, res in {"before": before, "after": before.calibrate(n_jobs=1)}.items():
            guesses = res.predict(test, extrapolate="nearest")
            row[name] = np.mean(np.sign(q - 0.5) * (test["z"] - guesses) > 0)
            row[f"loss {name}"] = mean_pinball_loss(test["z"], guesses, alpha=q)
        rows.append(row)
    return pd.DataFrame(rows)


def _tails_of_split(index, splits):
    return _tails(*splits[index])


def calibration(scale):
    sets, table = field.eleven(), {}
    sets.pop("heaton_satellite", None)  # its test rows lie in gaps, so no fold resembles them
    for name, splits in list(sets.items())[: max(round(scale * len(sets)), 1)]:
        table[name] = pd.concat(replicate(_tails_of_split, len(splits), splits)).mean()
    table = pd.DataFrame(table).T
    table["loss ratio"] = table["loss after"] / table["loss before"]
    table.loc["mean"] = table.mean()
    title = (
        "Share beyond τ = .05 and .95: by share_below, and held out before and after calibrate()"
    )
    show(title, table[["expected", "before", "after", "loss ratio"]])
