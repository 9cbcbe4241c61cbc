"""Record what R's mgcv makes of gam's own matrices: python -m tests.data.mgcv.record."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import triogram as tg

RIGHT = "tri(x, y, vertices=40) + tv(u, knots=10) + re(g) + w"
CASES = {
    "gaussian": (f"z ~ {RIGHT}", "gaussian", None),
    "gaussian, weighted": (f"z ~ {RIGHT}", "gaussian", "trials"),
    "binomial": (f"event ~ {RIGHT}", "binomial", None),
    "binomial, shares": (f"share ~ {RIGHT}", "binomial", "trials"),
    "poisson": (f"count ~ {RIGHT} + offset(log(trials))", "poisson", None),
    "negative binomial": (f"catch ~ {RIGHT} + offset(log(trials))", "negative_binomial", None),
    "gamma, weighted": (f"amount ~ {RIGHT}", "gamma", "trials"),
    "tweedie": (f"rain ~ {RIGHT}", "tweedie", None),
    "beta": (f"cover ~ {RIGHT}", "beta", None),
}
_IN_R = {"negative_binomial": "nb()", "gamma": "Gamma(log)", "tweedie": "tw()", "beta": "betar()"}
_SCRIPT = """
suppressMessages(library(mgcv))
read <- function(name) unname(as.matrix(read.table(name)))
X <- read("X"); rows <- read("rows"); S <- lapply(list.files(pattern = "^S"), read)
y <- rows[, 1]; w <- rows[, 2]; o <- rows[, 3]
fit <- gam(y ~ X - 1 + offset(o), {family}, weights = w,
           paraPen = list(X = S), method = "REML")
theta <- if (is.null(fit$family$getTheta)) NULL else fit$family$getTheta(TRUE)
scale <- if (fit$scale.estimated) fit$reml.scale
cat(sum(fit$edf), fitted(fit), predict(fit, se.fit = TRUE)$se.fit, scale, theta)
"""


def sample():
    rng, data = np.random.default_rng(11), tg.datasets.make_ridge(500, seed=12)
    data["u"], data["w"] = rng.uniform(0, 3, 500), rng.normal(size=500)
    data["g"], data["trials"] = rng.integers(0, 12, 500), rng.integers(1, 6, 500)
    eta = data["truth"] / 4 + np.sin(2 * data["u"]) + data["w"] / 2 - 1
    eta += rng.normal(0, 0.5, 12)[data["g"]]
    chance = 1 / (1 + np.exp(-eta))
    return data.assign(
        z=eta + rng.normal(size=500),
        event=rng.binomial(1, chance),
        share=rng.binomial(data["trials"], chance) / data["trials"],
        count=rng.poisson(data["trials"] * np.exp(eta / 2)),
        catch=rng.negative_binomial(2, 2 / (2 + data["trials"] * np.exp(eta))),
        amount=rng.gamma(data["trials"], np.exp(eta) / data["trials"]),
        rain=rng.gamma(1.5 * rng.poisson(np.exp(0.6 * eta)), np.exp(0.4 * eta) / 1.5),
        cover=rng.beta(30 * chance, 30 * (1 - chance)).clip(1e-4, 1 - 1e-4),
    )


def in_r(model):
    program = model._specification.program
    problem, n = program.problem, model.nobs
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/X", problem.X[:n].toarray())
        np.savetxt(f"{folder}/rows", np.column_stack([model.endog, model.weights, program.offset]))
        for k, rows in enumerate(problem.penalty_rows):
            np.savetxt(f"{folder}/S{k}", (problem.X[rows].T @ problem.X[rows]).toarray())
        Path(folder, "fit.R").write_text(
            _SCRIPT.format(family=_IN_R.get(model.family, model.family))
        )
        command = ["Rscript", "fit.R"]
        done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
    numbers = [float(f"{float(word):.5g}") for word in done.stdout.split()]
    fitted, errors, params = numbers[1 : n + 1], numbers[n + 1 : 2 * n + 1], numbers[2 * n + 1 :]
    return {"edf": numbers[0], "fitted": fitted[::10], "se": errors[::10], "params": params}


if __name__ == "__main__":
    found = {
        name: in_r(tg.gam(formula, sample(), family, weights))
        for name, (formula, family, weights) in CASES.items()
    }
    Path(__file__).with_name("reml.json").write_text(json.dumps(found))
