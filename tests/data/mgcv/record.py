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
DELTA = f"I(event * amount * trials) ~ {RIGHT} + offset(log(trials))"
_IN_R = {"negative_binomial": "nb()", "gamma": "Gamma(log)", "tweedie": "tw()", "beta": "betar()"}
_SCRIPT = """
suppressMessages(library(mgcv))
read <- function(name) unname(as.matrix(read.table(name)))
X <- read("X"); rows <- read("rows"); S <- lapply(list.files(pattern = "^S"), read)
y <- rows[, 1]; w <- rows[, 2]; o <- rows[, 3]; all <- list(X = X, o = o)
X <- X[w > 0, ]; y <- y[w > 0]; o <- o[w > 0]; w <- w[w > 0]
fit <- gam(y ~ X - 1 + offset(o), {family}, weights = w,
           paraPen = list(X = S), method = "REML")
theta <- if (is.null(fit$family$getTheta)) NULL else fit$family$getTheta(TRUE)
scale <- if (fit$scale.estimated) fit$reml.scale
at <- predict(fit, all, se.fit = TRUE)
cat(sum(fit$edf), fit$family$linkinv(at$fit), at$se.fit, scale, theta)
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


def in_r(model, family, y, weights, has_offset=True):
    """Fit the rows of positive weight, and predict all."""
    program = model._specification.program
    problem, n = program.problem, model.nobs
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/X", problem.X[:n].toarray())
        np.savetxt(f"{folder}/rows", np.column_stack([y, weights, program.offset * has_offset]))
        for k, rows in enumerate(problem.penalty_rows):
            np.savetxt(f"{folder}/S{k}", (problem.X[rows].T @ problem.X[rows]).toarray())
        Path(folder, "fit.R").write_text(_SCRIPT.format(family=_IN_R.get(family, family)))
        command = ["Rscript", "fit.R"]
        done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True)
    numbers = [float(f"{float(word):.5g}") for word in done.stdout.split()]
    fitted, errors, params = numbers[1 : n + 1], numbers[n + 1 : 2 * n + 1], numbers[2 * n + 1 :]
    return {"edf": numbers[0], "fitted": fitted[::10], "se": errors[::10], "params": params}


if __name__ == "__main__":
    models = {name: tg.gam(text, sample(), *options) for name, (text, *options) in CASES.items()}
    found = {name: in_r(m, m.family, m.endog, m.weights) for name, m in models.items()}
    delta = tg.gam(DELTA, sample(), "delta_gamma")
    is_present = 1.0 * (delta.endog > 0)
    found["presence"] = in_r(delta, "binomial", is_present, delta.weights, has_offset=False)
    found["amount"] = in_r(delta, "gamma", delta.endog, is_present)
    Path(__file__).with_name("reml.json").write_text(json.dumps(found))
