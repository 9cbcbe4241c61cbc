"""Data whose distribution is known."""

import numpy as np
import pandas as pd


def wave(x, y):
    return np.sin(4 * x) * np.cos(3 * y)


def waves(n, noise=0.2, seed=0):
    """A wave plus `noise` times the normal error `e`, and an idle normal covariate `w`."""
    rng = np.random.default_rng(seed)
    x, y = rng.random((2, n))
    e, w = rng.normal(size=(2, n))
    truth = wave(x, y)
    return pd.DataFrame({"x": x, "y": y, "w": w, "e": e, "truth": truth, "z": truth + noise * e})


def inside(res, new, coverage=0.9):
    """Mark the new rows that the central band holds."""
    band = res.distribution(new, "nearest").interval(coverage)
    return new["z"].between(band["lower"], band["upper"])
