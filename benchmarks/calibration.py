"""The calibration grid: every family of `gam` in every design, against a known truth.

A cell measures the bias of a zone's total, and how often 90% intervals hold that total, a new
observation, the mean at a place and a coefficient. A new family or term joins with a line in
`FAMILIES` or `DESIGNS`.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy import stats
from scipy.special import expit

import triogram as tg
from benchmarks.harness import replicate, show

COVERAGE, SLOPE = 0.9, 0.3
MOST_BIAS, LEAST_HELD, BAND = 0.05, 0.8, (0.85, 0.95)
"""A cell fails beyond these, by more than `_ERRORS` standard errors of the simulation. A band's
share is a mean over many rows, and so is held to closer limits."""
_ERRORS = 2.5
_ZONE = np.array([[0.1, 0.1], [0.7, 0.6]])
_L_SHAPE = np.array([[0, 0], [1, 0], [1, 0.65], [0.75, 0.65], [0.75, 1], [0, 1]])
_GROUPS, _TIMES, _TRIALS, _NEW_ROWS, _ZONE_POINTS = 15, 4, 10, 400, 4096
_COVARIATES = [f"v{k}" for k in range(8)]
"""Only the first two have any effect."""


class Family(NamedTuple):
    """How to draw a response at η, with a precision that is one for ordinary noise."""

    name: str
    draw: Callable
    mean: Callable  # of η and the precision
    response: str = "z"
    weights: str = "importance"  # or they multiply the "precision", or are "trials"
    effect: Callable = np.ones_like  # the slope in η of what the coefficients describe
    presence: Callable | None = None  # the chance of not being zero, at η less any offset

    def drawn(self, rng, table, precision):
        """Return a response for each row of a table."""
        z = self.draw(rng, table["eta"].to_numpy(), precision * np.ones(len(table)))
        return z if self.presence is None else z * (rng.random(len(z)) < self._chance(table))

    def truth(self, table, precision):
        """Return the mean of each row."""
        return self.mean(table["eta"], precision) * (self._chance(table) if self.presence else 1)

    def _chance(self, table):
        return self.presence((table["eta"] - table["offset"]).to_numpy())


def _normal(rng, eta, precision):
    return 3 + eta + rng.normal(0, 0.5 / np.sqrt(precision), len(eta))


def _lognormal(rng, eta, precision):
    return np.exp(_normal(rng, eta - 3, precision))


def _floored(rng, eta, precision):
    return _normal(rng, eta - 3, precision).clip(0)


def _poisson(rng, eta, precision):
    return rng.poisson(_count(eta, precision))


def _negative_binomial(rng, eta, precision):
    return rng.poisson(_count(eta, precision) * rng.gamma(3 * precision) / (3 * precision))


def _gamma(rng, eta, precision):
    return rng.gamma(3 * precision, np.exp(eta) / (3 * precision))


def _tweedie(rng, eta, precision):
    return rng.gamma(rng.poisson(precision * np.exp(eta / 2)), np.exp(eta / 2) / precision)


def _beta(rng, eta, precision):
    return rng.beta(20 * precision * expit(eta), 20 * precision * expit(-eta))


def _classes(rng, eta, precision):
    others = rng.choice(["b", "c"], len(eta))
    return np.where(rng.random(len(eta)) < expit(eta), "a", others)


def _level(eta, precision):
    return 3 + eta


def _amount(eta, precision):
    return np.exp(eta)


def _count(eta, precision):
    return 3 * precision * np.exp(eta)


def _share(eta, precision):
    return expit(eta)


def _mean_of_lognormal(eta, precision):
    return np.exp(eta + 0.125 / precision)


def _mean_of_floored(eta, precision):
    deviation = 0.5 / np.sqrt(precision)
    return eta * stats.norm.cdf(eta / deviation) + deviation * stats.norm.pdf(eta / deviation)


_NON_DETECTS = "log(censored(reported, below=is_low))"
FAMILIES = {
    "quantile": Family("quantile", _normal, _level),
    "quantile, log": Family("quantile", _lognormal, _mean_of_lognormal, "log(z)"),
    "quantile, floor": Family("quantile", _floored, _mean_of_floored, effect=lambda eta: eta > 0),
    "quantile, censored": Family("quantile", _lognormal, _mean_of_lognormal, _NON_DETECTS),
    "gaussian": Family("gaussian", _normal, _level, weights="precision"),
    "gaussian, censored": Family(
        "gaussian", _lognormal, _mean_of_lognormal, _NON_DETECTS, "precision"
    ),
    "poisson": Family("poisson", _poisson, _count),
    "negative_binomial": Family("negative_binomial", _negative_binomial, _count),
    "gamma": Family("gamma", _gamma, _amount, weights="precision"),
    "tweedie": Family("tweedie", _tweedie, _amount, weights="precision"),
    "beta": Family("beta", _beta, _share),
    "binomial": Family("binomial", lambda rng, eta, _: expit(eta), _share, weights="trials"),
    "beta_binomial": Family("beta_binomial", _beta, _share, weights="trials"),
    "delta_gamma": Family("delta_gamma", _gamma, _amount, weights="precision", presence=expit),
    "multinomial": Family("multinomial", _classes, _share),
}
"""A family of trials draws each row's probability."""


class Design(NamedTuple):
    """The terms of a formula, and how the sample differs from 200 independent rows."""

    terms: str = "tri(x, y) + w"
    rows: int = 200
    visits: int = 1  # to each site, which then has an effect of its own
    precision: float = 1.0
    is_weighted: bool = False


DESIGNS = {
    "plain": Design("tri(x, y)"),
    "covariate": Design(),
    "offset": Design("tri(x, y) + w + offset(o)"),
    "weights": Design(is_weighted=True),
    "re()": Design("tri(x, y) + w + re(g)"),
    "revisits": Design(visits=4),
    "over=": Design("tri(x, y, over=t, vertices=30) + w", rows=320),
    "domain=": Design("tri(x, y, domain=_L_SHAPE) + w"),
    "sphere": Design("tri(lon, lat, coords='sphere') + w"),
    "30 rows": Design(rows=30),
    "almost no noise": Design(precision=1000.0),
    "breaks=": Design("tri(x, y, breaks=[(0.3, -1), (0.3, 2)]) + w"),
    "covariates()": Design(f"tri(x, y) + w + covariates({', '.join(_COVARIATES)})"),
}


def _degrees(x, y):
    """Take the unit square to the globe, keeping areas."""
    return 360 * x - 180, np.degrees(np.arcsin(2 * y - 1))


class World:
    """A random truth: a Gaussian field, with whatever effects a design's terms describe."""

    def __init__(self, rng, design):
        self.rng, self.design = rng, design
        self.waves, self.phases = rng.normal(size=(3, 100)), rng.uniform(0, 2 * np.pi, 100)
        self.heights = rng.normal(0, 0.1, 100)
        self.changes = rng.normal(0, 0.03, (_TIMES, 100)).cumsum(axis=0)
        self.effects = rng.normal(0, 0.4, _GROUPS)

    def rows(self, points, visits=1, **fixed):
        """Return every column at some points of the unit square, and η."""
        rng, terms, n = self.rng, self.design.terms, len(points) * visits
        x, y = np.repeat(points, visits, axis=0).T
        lon, lat = _degrees(x, y)
        drawn = {"w": rng.normal(size=n), "o": rng.normal(0, 0.5, n)}
        drawn |= {"g": rng.integers(_GROUPS, size=n), "t": rng.integers(_TIMES, size=n)}
        if "covariates(" in terms:
            drawn |= {name: rng.normal(size=n) for name in _COVARIATES}
        table = pd.DataFrame({"x": x, "y": y, "lon": lon, "lat": lat} | drawn | fixed)
        places = 4 * np.column_stack([x, y, 0 * x])
        if "sphere" in terms:
            around = np.cos(np.radians(lat)) * np.exp(1j * np.radians(lon))
            places = 1.2 * np.column_stack([around.real, around.imag, 2 * y - 1])
        heights = self.heights + ("over=" in terms) * self.changes[table["t"]]
        eta = np.sum(np.cos(places @ self.waves + self.phases) * heights, axis=1)
        table["offset"] = ("offset" in terms) * table["o"]
        eta += ("+ w" in terms) * SLOPE * table["w"] + table["offset"]
        eta += ("re(" in terms) * self.effects[table["g"]]
        eta += ("breaks=" in terms) * np.where(x > 0.3, 0.25, -0.5)
        if "covariates(" in terms:  # another field, whose axes are two of the covariates
            waves = table[_COVARIATES[:2]].to_numpy() @ self.waves[1:] + self.phases[::-1]
            eta += np.cos(waves) @ self.heights[::-1] / 1.5
        of_sites = np.repeat(rng.normal(0, 0.3, len(points)), visits)
        return table.assign(eta=eta + (self.design.visits > 1) * of_sites)

    def sites(self, count):
        """Return random points of the domain."""
        points = self.rng.random((2 * count, 2))
        if "domain=" in self.design.terms:
            points = points[shapely.contains_xy(shapely.Polygon(_L_SHAPE), *points.T)]
        return points[:count]


def measured(world, family, table, weights):
    """Add the response to a table, with the weights that a fit is to be given."""
    rng, precision = world.rng, np.full(len(table), world.design.precision)
    z = family.drawn(rng, table, precision * weights ** (family.weights == "precision"))
    if family.weights == "trials":
        weights = np.round(weights * _TRIALS * precision).astype(int)
        z = rng.binomial(weights, z) / weights
    if family.name == "multinomial":
        return table.assign(z=z, weight=weights)
    limit = np.quantile(z, 0.4)
    return table.assign(z=z, weight=weights, reported=np.maximum(z, limit), is_low=z < limit)


def _share_in_band(law, z):
    """Return the share of the values in the band. A tied value has a range of ranks."""
    low, high = law.cdf(z - 1e-9 * np.abs(z) - 1e-300).to_numpy(), law.cdf(z).to_numpy() + 1e-12
    ends = (1 - COVERAGE) / 2, (1 + COVERAGE) / 2
    return np.mean((high.clip(*ends) - low.clip(*ends)) / (high - low))


def trial(seed, family, design):
    """Fit one sample. Return the total over the truth, and whether each interval holds."""
    family, design = FAMILIES[family], DESIGNS[design]
    world = World(np.random.default_rng(seed), design)
    weights = world.rng.choice([0.4, 1, 1.6] if design.is_weighted else [1.0], design.rows)
    table = world.rows(world.sites(design.rows // design.visits), design.visits)
    data = measured(world, family, table, weights)
    with warnings.catch_warnings(action="ignore", category=tg.TriogramWarning):
        res = tg.gam(f"{family.response} ~ {design.terms}", data, family.name, "weight").fit()
    scale = "response" if family.response == "z" else "original"

    fixed = {"w": 0.0, "o": 0.0, "g": 0, "t": 1} | dict.fromkeys(_COVARIATES, 0.5)
    points = stats.qmc.scale(stats.qmc.Sobol(2, seed=seed).random(_ZONE_POINTS), *_ZONE)
    truth = family.truth(world.rows(points, **fixed), design.precision).mean()
    corners = np.column_stack(_degrees(*_ZONE.T)) if "sphere" in design.terms else _ZONE
    box, options = [shapely.box(*corners.ravel())], {"coverage": COVERAGE, "extrapolate": "nearest"}
    slope = SLOPE * np.average(family.effect(data["eta"]), weights=weights)
    intervals = res.conf_int(1 - COVERAGE)
    if family.name == "multinomial":  # it has no bands, and its first class is the one to judge
        zone = res.zonal_stats(box, fixed, **options).iloc[0]
        estimate, *bounds = zone[["share_a", "share_a_lower", "share_a_upper"]]
        intervals, bands = intervals.loc["a"], {"new row": np.nan, "mean at a place": np.nan}
    else:
        zone = res.zonal_stats(box, fixed, scale=scale, **options).iloc[0]
        estimate, bounds = zone["total"] / zone["area"], zone[["mean_lower", "mean_upper"]].tolist()
        bands = _bands(res, world, family, scale)
    low, high = intervals.iloc[-1] if "+ w" in design.terms else (np.nan,) * 2
    return {
        "estimate": estimate,
        "truth": truth,
        "total": bounds[0] <= truth <= bounds[1],
        **bands,
        "coefficient": np.nan if np.isnan(low) else low <= slope <= high,
        "converged": res.converged,
    }


def _bands(res, world, family, scale):
    """Return how often the bands hold a new observation, and the mean at its place."""
    design = world.design
    new = world.rows(world.sites(_NEW_ROWS))
    z = family.drawn(world.rng, new, design.precision)
    z = 1.0 * (world.rng.random(len(z)) < z) if family.weights == "trials" else z
    band = res.distribution(new, "nearest", scale, of="mean").interval(COVERAGE)
    holds = family.truth(new, design.precision).between(band["lower"], band["upper"])
    return {
        "new row": _share_in_band(res.distribution(new, "nearest", scale), z),
        # The mean at a new place is over the effects of sites, which η here has drawn.
        "mean at a place": holds.mean() if design.visits == 1 else np.nan,
    }


def verdict(trials):
    """Return the means of some trials, and name those that fail."""
    table = pd.DataFrame(trials).astype(float)
    table["bias"] = (table.pop("estimate") - table["truth"]) / table.pop("truth").mean()
    means, errors = table.mean(), table.sem()
    errors[["total", "coefficient"]] = np.sqrt(LEAST_HELD * (1 - LEAST_HELD) / len(table))
    limits = {"bias": (-MOST_BIAS, MOST_BIAS), "new row": BAND}
    limits |= dict.fromkeys(["total", "mean at a place", "coefficient"], (LEAST_HELD, 1))
    failed = [
        name
        for name, (low, high) in limits.items()
        if max(low - means[name], means[name] - high) > _ERRORS * errors[name]
    ]
    return {**means, "fails": ", ".join(failed + ["converged"] * bool(means["converged"] < 1))}


def calibration_grid(scale):
    runs = max(round(30 * scale), 2)
    cells = [(family, design) for family in FAMILIES for design in DESIGNS]
    cells.remove(("multinomial", "offset"))  # classes take none
    table = pd.DataFrame({cell: verdict(replicate(trial, runs, *cell)) for cell in cells}).T
    table = table.infer_objects()
    for measure in "bias", "total", "new row", "mean at a place", "coefficient":
        title = "Bias of a total" if measure == "bias" else f"Coverage of a {measure}"
        show(f"{title}: {runs} runs", table[measure].unstack(sort=False).round(3))
    failed = table[table["fails"] != ""]
    show(f"{len(failed)} of {len(table)} cells fail", failed)
