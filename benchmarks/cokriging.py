"""Cadmium in the Jura, helped by the nickel and zinc that are also known at the test sites."""

import numpy as np
import pandas as pd

import triogram as tg
from benchmarks import field, peers
from benchmarks.harness import show

METALS = {"z1": "Cd", "z2": "Ni", "z3": "Zn"}


def _stacked(train, everywhere, test):
    """Fit the standardised logarithms of all three metals in one column."""
    parts = (
        train.melt(["x", "y"], "Cd", "metal"),
        everywhere.melt(["x", "y"], ["Ni", "Zn"], "metal"),
    )
    stack = pd.concat(parts, ignore_index=True)
    stack["score"] = stack.groupby("metal")["value"].transform(lambda z: (z - z.mean()) / z.std())
    res = tg.gam("score ~ tri(x, y) + tri(x, y, by=metal)", stack).fit()
    return train["Cd"].mean() + train["Cd"].std() * res.predict(test.assign(metal="Cd"), "nearest")


def cokriging(scale):
    if (data := field.read("jura_metals")) is None:
        return
    logs = data[["x", "y"]].join(np.log(data[list(METALS)].rename(columns=METALS)))
    train, test = logs[data["test"] == 0], logs[data["test"] == 1]
    formulas = {"Cd alone": "Cd ~ tri(x, y)", "with covariates": "Cd ~ tri(x, y) + Ni + Zn"}
    found = {
        name: tg.gam(text, train).fit().predict(test, "nearest") for name, text in formulas.items()
    }
    found["stacked"] = _stacked(train, logs, test)
    if peers.has_r("gstat"):
        found["gstat's cokriging"] = peers.cokriging(train, logs.drop(columns="Cd"), test)
    errors = {name: np.abs(np.exp(own) - np.exp(test["Cd"])).mean() for name, own in found.items()}
    show("Cadmium at the 100 test sites, in mg/kg", {"mean absolute error": errors})
