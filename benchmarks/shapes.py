"""Which estimator recovers which kind of surface: smooth, creased, pointed or broken."""

import warnings

import numpy as np
import pandas as pd

import triogram as tg
from benchmarks.harness import replicate, show
from benchmarks.kriging import kriging

SHAPES = {
    "smooth hills": lambda x, y: (1 + np.sin(2 * np.pi * x) * np.cos(2 * np.pi * y)) / 2,
    "roof": lambda x, y: 1 - np.abs(x - 0.6 * y - 0.2) / 0.8,
    "cone": lambda x, y: np.maximum(0, 1 - 3 * np.hypot(x - 0.5, y - 0.5)),
    "cliff": lambda x, y: 1.0 * (x > 0.6 * y + 0.2),
}
"""Each spans a height of one on the unit square, and no crease follows an axis."""
NOISES = 0.02, 0.2
_SITES, _TEST_POINTS = 500, 2000
_MARGIN = 0.05
"""Test points keep this far from the sides, so that nearly all lie among the sites."""


def _tables(seed, shape, noise):
    rng = np.random.default_rng([9, seed])
    train = pd.DataFrame(rng.random((_SITES, 2)), columns=["x", "y"])
    test = pd.DataFrame(rng.uniform(_MARGIN, 1 - _MARGIN, (_TEST_POINTS, 2)), columns=["x", "y"])
    train["z"] = SHAPES[shape](train["x"], train["y"]) + rng.normal(0, noise, _SITES)
    return train, test


def _errors(seed, shape, noise):
    train, test = _tables(seed, shape, noise)
    fits = {
        "quantreg": tg.quantreg("z ~ tri(x, y, collar=True)", train).fit(n_jobs=1),
        "gam": tg.gam("z ~ tri(x, y)", train).fit(n_jobs=1),
        "adaptive": tg.adaptive("z ~ tri(x, y)", train).fit(n_jobs=1),
    }
    guesses = {name: res.predict(test, extrapolate="nearest") for name, res in fits.items()}
    guesses["kriging"] = kriging(train, test, [0.5])[:, 0]
    truth = SHAPES[shape](test["x"], test["y"])
    return {name: np.mean(np.abs(guess - truth)) for name, guess in guesses.items()}


def shapes(scale):
    runs, means, errors = max(round(20 * scale), 2), {}, {}
    for shape in SHAPES:
        for noise in NOISES:
            found = pd.DataFrame(replicate(_errors, runs, shape, noise))
            means[shape, noise], errors[shape, noise] = found.mean(), found.sem()
    title = f"Mean absolute error by shape and noise, {_SITES} sites, {runs} runs"
    show(title, pd.DataFrame(means).T)
    show("Its standard error", pd.DataFrame(errors).T)


def _with_the_line(seed, shape, option):
    (train, test), errors = _tables(seed, shape, NOISES[0]), {}
    for model in tg.quantreg, tg.gam:
        for name, given in ("without", ""), ("with", f", {option}=[(-0.4, -1), (1.4, 2)]"):
            with warnings.catch_warnings(action="ignore", category=tg.SelectionWarning):  # flat
                res = model(f"z ~ tri(x, y, collar=True{given})", train).fit(n_jobs=1)
            missed = res.predict(test, "nearest") - SHAPES[shape](test["x"], test["y"])
            errors[f"{model.__name__} {name}"] = np.abs(missed).mean()
    return errors


def known_lines(scale):
    runs = max(round(20 * scale), 2)
    means = {
        shape: pd.DataFrame(replicate(_with_the_line, runs, shape, option)).mean()
        for shape, option in (("roof", "creases"), ("cliff", "breaks"))
    }
    show(f"Mean absolute error at low noise, by whether the line is given: {runs} runs", means)
