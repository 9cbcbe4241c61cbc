"""Other programs, given the same problems: R's rq.fit.sfn and mgcv, and HiGHS."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.special import ndtri

from benchmarks.harness import timed

_SFN = """
suppressMessages(library(quantreg))
ia <- readBin("ia", "integer", {rows} + 1); size <- tail(ia, 1) - 1
X <- new("matrix.csr", ra = readBin("ra", "double", size), ja = readBin("ja", "integer", size),
         ia = ia, dimension = c({rows}L, {columns}L))
y <- readBin("y", "double", {rows})
room <- list(tmpmax = 100 * {columns}, nnzlmax = 200 * {columns}, nsubmax = 50 * {columns})
seconds <- replicate({repeats}, system.time(fit <<- rq.fit.sfn(X, y, 0.5, control = room))[3])
stopifnot(fit$ierr == 0)
cat(median(seconds), format(sum(abs(fit$residuals)) / 2, digits = 15))
"""
_FN = """
suppressMessages(library(quantreg))
data <- read.csv("data.csv"); taus <- readBin("taus", "double", 1000)
seconds <- system.time(fit <- rq(y ~ ., taus, data, method = "fn"))[3]
cat(seconds, format(coef(fit), digits = 15))
"""
_THIN_PLATE = """
suppressMessages(library(mgcv))
samples <- read.csv("samples.csv")
error <- function(d) mean((fitted(gam(z ~ s(x, y), data = d)) - d$truth)^2)
cat(sapply(split(samples, samples$run), error))
"""
_MGCV_QUANTILES = """
suppressMessages(library(mgcv))
train <- read.csv("train.csv"); test <- read.csv("test.csv")
k <- min(200, nrow(unique(train[c("x", "y")])) %/% 2)
fit <- bam(z ~ s(x, y, k = k), data = train)
found <- predict(fit, test, se.fit = TRUE)
cat(found$fit, sqrt(found$se.fit^2 + fit$sig2))
"""
_MGCV_FAMILY = """
suppressMessages(library(mgcv))
train <- read.csv("train.csv"); test <- read.csv("test.csv")
k <- min(100, nrow(unique(train[c("x", "y")])) %/% 2)
seconds <- system.time(fit <- gam({response} ~ s(x, y, k = k) + offset(log(effort)), {family},
                                  train, method = "REML"))[3]
theta <- if (is.null(fit$family$getTheta)) 0 else fit$family$getTheta(TRUE)
cat(seconds, theta, fit$scale, predict(fit, test, type = "response"))
"""
_GSTAT_QUANTILES = """
suppressMessages(library(gstat))
train <- read.csv("train.csv"); test <- read.csv("test.csv")
train <- train[!duplicated(train[c("x", "y")]), ]
cloud <- variogram(z ~ 1, ~ x + y, train)
model <- suppressWarnings(fit.variogram(cloud, vgm(c("Exp", "Sph", "Mat"))))
if (any(model$range < 0)) model <- vgm(var(train$z), "Exp", max(cloud$dist) / 3, min(cloud$gamma))
found <- krige(z ~ 1, ~ x + y, train, test, model, nmax = 100, debug.level = 0)
cat(found$var1.pred, sqrt(pmax(found$var1.var, 0)))
"""
_SOAP_FILM = """
suppressMessages(library(mgcv))
train <- read.csv("train.csv"); test <- read.csv("test.csv")
edge <- list(as.list(read.csv("outline.csv")))
knots <- data.frame(x = rep(seq(-0.5, 3, by = 0.5), 4), y = rep(c(-0.6, -0.3, 0.3, 0.6), each = 8))
fit <- gam(z ~ s(x, y, k = 30, bs = "so", xt = list(bnd = edge)), data = train, knots = knots,
           method = "REML")
found <- predict(fit, test)
cat(ifelse(is.na(found), NaN, found))
"""
_RANKS = """
suppressMessages(library(quantreg))
d <- read.csv("data.csv")
work <- function() summary(rq(y ~ ., data = d), se = "rank")$coef[, -1]
cat(min(replicate(3, system.time(work())[["elapsed"]])), sprintf("%.12g", work()))
"""
_PROCESS = """
suppressMessages(library(quantreg))
d <- read.csv("data.csv")
work <- function() rq(y ~ ., tau = -1, data = d)$sol[1, ]
cat(median(replicate(5, system.time(work())[["elapsed"]])), sprintf("%.12g", work()))
"""
_COKRIGING = """
suppressMessages(library(gstat))
train <- read.csv("train.csv"); all <- read.csv("all.csv"); test <- read.csv("test.csv")
metals <- function(others) {
  g <- gstat(NULL, "Cd", Cd ~ 1, ~ x + y, train)
  gstat(gstat(g, "Ni", Ni ~ 1, ~ x + y, others), "Zn", Zn ~ 1, ~ x + y, others)
}
nested <- vgm(0.1, "Sph", 0.2, 0.1, add.to = vgm(0.1, "Sph", 1.3))
g <- metals(all)
g$model <- fit.lmc(variogram(metals(train)), metals(train), nested, correct.diagonal = 1.01)$model
cat(predict(g, test, debug.level = 0)$Cd.pred)
"""


@cache
def has_r(package):
    """Tell whether R has a package, and say so if it has not."""
    command = ["Rscript", "-e", f"library({package})"]
    found = shutil.which("Rscript") and subprocess.run(command, capture_output=True).returncode == 0
    if not found:
        print(f"R's {package} is not installed (Debian: r-cran-{package}), so it is left out.")
    return bool(found)


def _run_r(script, folder):
    (Path(folder) / "script.R").write_text(script)
    done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return np.array(done.stdout.split(), dtype=float)


def rq_fit_sfn(X, y, repeats):
    """Return R's seconds for the median regression of y on X, and its objective."""
    X = X.sorted_indices()
    with tempfile.TemporaryDirectory() as folder:
        arrays = {"ra": X.data, "ja": np.int32(X.indices + 1), "ia": np.int32(X.indptr + 1), "y": y}
        for name, array in arrays.items():
            array.tofile(Path(folder) / name)
        return _run_r(_SFN.format(rows=X.shape[0], columns=X.shape[1], repeats=repeats), folder)


def rq_fn(data, taus):
    """Return the seconds of R's rq(method="fn") for y on all else, and its coefficients."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "data.csv", index=False)
        taus.tofile(Path(folder) / "taus")
        found = _run_r(_FN, folder)
    return found[0], found[1:].reshape(len(taus), -1).T


def rq_process(data):
    """Return R's seconds for the whole quantile process, and its breakpoints."""
    found = _run_on(_PROCESS, data=data)
    return found[0], found[1:]


def rq_ranks(data):
    """Return the seconds of R's median regression of y on all else, with its rank intervals."""
    found = _run_on(_RANKS, data=data)
    return found[0], found[1:].reshape(2, -1).T


def mgcv_family(train, test, response, family):
    """Return the seconds of a thin plate's fit, its θ, its scale, and its means at `test`."""
    with tempfile.TemporaryDirectory() as folder:
        train.to_csv(Path(folder) / "train.csv", index=False)
        test.to_csv(Path(folder) / "test.csv", index=False)
        found = _run_r(_MGCV_FAMILY.format(response=response, family=family), folder)
    return *found[:3], found[3:]


def highs(X, y):
    """Return the same for the interior-point method of HiGHS, on the dual."""
    zeros = np.zeros(X.shape[1])
    seconds, found = timed(
        lambda: linprog(-y, A_eq=X.T, b_eq=zeros, bounds=(-0.5, 0.5), method="highs-ipm"), 1
    )
    return seconds, -found.fun


def thin_plate_errors(samples):
    """Return the mean squared error of mgcv's default thin plate on each sample."""
    with tempfile.TemporaryDirectory() as folder:
        stacked = pd.concat(samples, keys=range(len(samples)), names=["run", "row"])
        stacked.to_csv(Path(folder) / "samples.csv")
        return _run_r(_THIN_PLATE, folder)


def _run_on(script, **tables):
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder) / f"{name}.csv", index=False)
        return _run_r(script, folder)


def _normal_quantiles(script, train, test, qs):
    means, spreads = _run_on(script, train=train, test=test).reshape(2, -1, 1)
    return means + spreads * ndtri(qs)


def cokriging(train, everywhere, test):
    """Return gstat's cokriging of Cd, with Ni and Zn, by a linear model of coregionalization."""
    return _run_on(_COKRIGING, train=train, all=everywhere, test=test)


def mgcv_quantiles(train, test, qs):
    """Return the quantiles of new observations by a thin plate of up to 200 dimensions."""
    return _normal_quantiles(_MGCV_QUANTILES, train, test, qs)


def gstat_quantiles(train, test, qs):
    """Return those of ordinary kriging on the 100 nearest sites, with a fitted variogram."""
    return _normal_quantiles(_GSTAT_QUANTILES, train, test, qs)


def soap_film(train, test, outline):
    """Return the predictions of a soap film on the horseshoe, with the knots of mgcv's manual."""
    outline = pd.DataFrame(outline, columns=["x", "y"])
    return _run_on(_SOAP_FILM, train=train, test=test, outline=outline)
