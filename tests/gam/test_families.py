"""The families beyond the canonical three, against SciPy and against the truth."""

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import optimize, stats
from scipy.special import expit

import triogram as tg
from benchmarks.families import tweedie_log_density
from tests.gam.samples import waves
from tests.reference import assert_close
from triogram._gam.data import Outcome
from triogram._gam.families import FAMILIES
from triogram._gam.families.gaussian import Tobit
from triogram._gam.families.tweedie import Compound

TRUTH = {
    "negative_binomial": {"theta": 2},
    "gamma": {"dispersion": 0.25},
    "tweedie": {"dispersion": 2, "power": 1.4},
    "beta": {"precision": 12},
    "beta_binomial": {"precision": 6},
}


def sample(family, n, seed=0):
    """Rows whose linear predictor is one plus the wave. `mean` is their true mean."""
    data, rng = waves(n, seed=seed), np.random.default_rng(seed + 100)
    mean, p = np.exp(1 + data["truth"]), expit(1 + data["truth"])
    data["trials"] = rng.integers(5, 30, n) if family == "beta_binomial" else 1
    z = {
        "negative_binomial": lambda: rng.negative_binomial(2, 2 / (2 + mean)),
        "gamma": lambda: rng.gamma(4, mean / 4),
        "tweedie": lambda: rng.gamma(1.5 * rng.poisson(mean**0.6 / 1.2), 0.8 * mean**0.4),
        "beta": lambda: rng.beta(12 * p, 12 * (1 - p)),
        "beta_binomial": lambda: rng.binomial(data["trials"], rng.beta(6 * p, 6 * (1 - p))),
    }[family]()
    return data.assign(z=z / data["trials"], mean=p if "beta" in family else mean)


def log_likelihood(family, data, mean, params):
    z, n, (first, *rest) = data["z"].to_numpy(), data["trials"], params
    return {
        "negative_binomial": lambda: stats.nbinom.logpmf(z, first, first / (first + mean)),
        "gamma": lambda: stats.gamma.logpdf(z, 1 / first, scale=mean * first),
        "tweedie": lambda: tweedie_log_density(z, mean, *rest, first),
        "beta": lambda: stats.beta.logpdf(z, first * mean, first * (1 - mean)),
        "beta_binomial": lambda: stats.betabinom.logpmf(
            np.round(z * n), n, first * mean, first * (1 - mean)
        ),
    }[family]().sum()


@pytest.mark.parametrize("family", TRUTH)
def test_linear_fit_maximises_scipys_likelihood(family):
    data = sample(family, 600)
    res = tg.gam("z ~ truth", data, family, "trials").fit()
    assert res.llf == pytest.approx(
        log_likelihood(family, data, res.predict().to_numpy(), res.family_params)
    )
    link = expit if "beta" in family else np.exp

    def loss(b):
        return -log_likelihood(family, data, link(b[0] + b[1] * data["truth"].to_numpy()), b[2:])

    ours = np.r_[res.params, res.family_params]
    best = optimize.minimize(
        loss, ours, method="Nelder-Mead", options={"fatol": 1e-3, "xatol": 1e-3}
    )
    assert ours == pytest.approx(
        best.x, rel=0.012
    )  # marginal likelihood allows for two coefficients


@pytest.mark.parametrize(
    "family", [*(FAMILIES[name]() for name in TRUTH), Tobit()], ids=[*TRUTH, "censored"]
)
def test_derivatives_are_those_of_the_deviance(family):
    outcome = Outcome(np.array([0.3, 0.5, 0.6]), np.array([10.0, 2, 5]), np.array([-1.0, 0, 1]))
    eta, step = np.array([-0.5, 0.2, 0.1]), 1e-5
    up, down = (
        np.array([family.deviance(outcome, at) / 2, *family.derivatives(outcome, at)[:2]])
        for at in (eta + step, eta - step)
    )
    assert_close((up - down) / (2 * step), family.derivatives(outcome, eta), 1e-6)


@pytest.mark.parametrize("family", TRUTH)
def test_map_finds_the_truth_and_answers_every_question(family, tmp_path):
    data, new = sample(family, 700), sample(family, 1500, 1)
    tg.gam("z ~ tri(x, y, vertices=80)", data, family, "trials").fit().save(tmp_path / "model")
    res = tg.load(tmp_path / "model")
    assert res.family_params.to_dict() == pytest.approx(TRUTH[family], rel=0.25)
    assert np.corrcoef(res.predict(new, "nearest"), new["mean"])[0, 1] > 0.9
    assert res.predict(new, "nearest").mean() == pytest.approx(new["mean"].mean(), rel=0.1)
    assert stats.kstest(res.resid_quantile, "norm").pvalue > 0.01
    assert res.loo_loss < tg.gam("z ~ 1", data, family, "trials").fit().loo_loss
    assert next(iter(TRUTH[family])).capitalize() in str(res.summary())
    assert len(res.plot("residuals")) == 3

    few = new[:4]
    law, draws = res.distribution(few), res.simulate(few, 20_000)
    assert_close(law.mean(), res.predict(few), 0.04)  # they differ by half the variance of η
    assert_close(draws.mean(axis=1), law.mean(), 0.03)
    assert_close(draws.std(axis=1), law.std(), 0.05)
    at = law.quantile(0.8)
    assert (draws.le(at, axis=0).mean(axis=1) - law.cdf(at)).abs().max() < 0.015
    by_draws = (
        draws.sub(few["z"], axis=0).abs().mean(axis=1) - draws.diff(axis=1).abs().mean(axis=1) / 2
    )
    assert_close(law.crps(few["z"]), by_draws, 0.03)
    (zone,) = res.zonal_stats([shapely.box(0.2, 0.2, 0.8, 0.8)]).itertuples()
    made = res.map(resolution=0.02, bounds=(0.2, 0.2, 0.8, 0.8)).to_xarray()
    assert zone.mean_lower < zone.mean == pytest.approx(float(made["mean"].mean()), rel=0.01)


@pytest.mark.parametrize("power", [1.05, 1.5, 1.95])
@pytest.mark.parametrize("dispersion", [0.002, 0.1, 5])
def test_tweedie_distribution_is_that_of_its_sums(power, dispersion):
    law = Compound.of(np.full(40_000, 3.0), dispersion, power)
    draws, one = (
        law.sample(np.random.default_rng(0)),
        Compound.of(np.array([3.0]), dispersion, power),
    )
    assert [draws.mean(), draws.var()] == pytest.approx([3, dispersion * 3**power], rel=0.08)
    for q in 0.1, 0.5, 0.95:
        at = one.quantile(q)
        assert np.mean(draws <= at) == pytest.approx(one.cdf(at)[0], abs=0.01)
        assert at == 0 or one.cdf(at) == pytest.approx(q, abs=1e-7)


@pytest.mark.parametrize("family", ["gamma", "tweedie"])
def test_amounts_may_have_any_unit_and_their_rows_may_be_repeated(family):
    data = sample(family, 200)
    res = tg.gam("z ~ tri(x, y)", data, family).fit()
    for other, unit in (data.eval("z = z * 1e9"), 1e9), (pd.concat([data, data]), 1):
        again = tg.gam("z ~ tri(x, y)", other, family).fit()
        assert_close(
            again.distribution(data).quantile(0.9) / unit, res.distribution().quantile(0.9), 0.02
        )


@pytest.mark.parametrize(
    ("response", "family"), [("z", "gamma"), ("z", "tweedie"), ("censored(z, z < 0)", "gaussian")]
)
def test_exact_data_are_fitted_exactly(response, family):
    data = waves(40).eval("z = 2 + (x > 0.5)")
    res = tg.gam(f"{response} ~ I(x > 0.5) + y", data, family).fit()
    assert_close(res.predict(), data["z"], 1e-4)


@pytest.mark.parametrize("family", ["quantile", "gaussian", "tweedie"])
def test_uneven_copies_of_a_coarse_response_are_weights(family):
    rng = np.random.default_rng(0)
    data = waves(15).assign(z=rng.integers(1, 4, 15), times=rng.integers(1, 5, 15))
    copied = tg.gam("z ~ tri(x, y)", data.loc[data.index.repeat(data["times"])], family).fit()
    weighted = tg.gam("z ~ tri(x, y)", data, family, "times").fit()
    assert_close(copied.predict(data), weighted.predict(data), 0.01)


def test_long_tail_of_the_noise_stays_out_of_the_map():
    data, new = sample("tweedie", 800), sample("tweedie", 4000, 1)
    for seed, rows in enumerate([data, new]):
        rows["z"] *= np.random.default_rng(seed).lognormal(-0.72, 1.2, len(rows))
    res = tg.gam("z ~ tri(x, y)", data, "tweedie").fit()
    assert res.predict(new, "nearest").mean() == pytest.approx(data["z"].mean(), rel=0.1)


def test_curve_that_dives_where_there_are_no_events_has_converged():
    data = sample("tweedie", 500).eval("depth = 2 ** (5 * x)")
    data["z"] *= np.random.default_rng(0).random(500) < np.exp(-((data["depth"] - 3) ** 2) / 2)
    assert tg.gam("z ~ tv(depth)", data, "tweedie").fit().converged


def test_negative_binomial_of_poisson_counts_is_the_poisson_fit():
    data = waves(300).assign(
        z=lambda d: np.random.default_rng(1).binomial(20, expit(d["truth"] - 2))
    )
    wide, narrow = (
        tg.gam("z ~ tri(x, y, vertices=80)", data, name).fit() for name in ("nb", "poisson")
    )
    assert (wide.family, narrow.family_params.empty) == ("negative_binomial", True)
    assert_close(wide.predict(), narrow.predict(), 0.01)


@pytest.mark.parametrize(
    ("narrow", "wide", "ratio"),
    [("poisson", "negative_binomial", 2.3), ("binomial", "beta_binomial", 3.3)],
)
def test_overdispersion_is_noticed_though_the_surface_takes_it_for_signal(narrow, wide, ratio):
    data = sample(wide, 400).assign(row=np.arange(400))
    with pytest.warns(tg.TriogramWarning, match=f'Use family="{wide}"'):
        res = tg.gam("z ~ tri(x, y)", data, narrow, "trials").fit()
    assert res.summary().tables[0].loc["Dispersion", "value"] == pytest.approx(ratio, rel=0.25)
    cured = tg.gam("z ~ tri(x, y) + re(row)", data, narrow, "trials").fit()
    errors = [
        np.std(one.distribution(data.assign(row=-1)).mean() - data["mean"]) for one in (res, cured)
    ]
    assert errors[1] < 0.6 * errors[0]


@pytest.mark.parametrize("family", ["quantile", "gaussian", "binomial"])
def test_effect_for_each_row_is_refused_where_it_is_the_noise(family):
    with pytest.raises(tg.InputError, match="level of its own"):
        tg.gam("z > 0 ~ re(w)", waves(30), family)


@pytest.mark.parametrize("family", ["binomial", "beta_binomial"])
@pytest.mark.filterwarnings("ignore:The data vary")
def test_successes_and_failures_are_shares_with_their_trials(family, tmp_path):
    data = sample("beta_binomial", 100).eval("hits = z * trials")
    data.loc[0, ["hits", "trials"]] = 0
    tg.gam("cbind(hits, trials - hits) ~ x", data, family).fit().save(tmp_path / "model")
    res, shares = tg.load(tmp_path / "model"), tg.gam("z ~ x", data, family, "trials").fit()
    assert_close([res.params, res.bse], [shares.params, shares.bse])
    ours, theirs = (tg.cross_validate(one.model, by="rows").scores for one in (res, shares))
    assert ours.to_dict() == pytest.approx(theirs.to_dict())


@pytest.mark.parametrize("has_offset", [True, False])
def test_small_rate_is_not_swamped_by_large_counts(has_offset):
    exposure = np.repeat([1, 1e5], 500)
    data = {"y": np.random.default_rng(0).poisson(0.1 * exposure), "e": exposure}
    res = tg.gam("y ~ C(e)" + " + offset(log(e))" * has_offset, data, "poisson").fit()
    assert res.predict()[0] == pytest.approx(data["y"][:500].mean(), rel=1e-3)


def test_summary_names_the_event():
    data = waves(50).assign(status=lambda d: np.where(d["w"] > 0, "case", "control"))
    assert "status is 'control'" in str(tg.gam("status ~ x", data, "binomial").fit().summary())


@pytest.mark.parametrize(
    ("response", "family", "weights", "message"),
    [
        ("x / 3", "binomial", None, 'family="beta"'),
        ("x / 50", "poisson", None, r"offset\(log\(exposure"),
        ("(w > 1) * 1e6", "poisson", "where(w > 1, 1e-6, 0.01)", "tg.density"),
        ("w > 0", "binomial", "3 + 0 * w", "weights were read as trials"),
        ("x * (w > -1)", "beta", None, "is exactly 0 in"),
    ],
)
def test_response_that_is_not_what_the_family_is_for_brings_a_warning(
    response, family, weights, message
):
    data = waves(150)
    weights = weights and eval(weights, {"where": np.where, **data})
    with pytest.warns(tg.TriogramWarning, match=message):
        tg.gam(f"I({response}) ~ y", data, family, weights).fit()


@pytest.mark.parametrize(
    ("response", "family", "message"),
    [
        ("I(x * (w > 0))", "Gamma", 'use "tweedie"'),
        ("w", "tw", "negative in rows"),
        ("x", "beta_binomial", "several trials"),
        ("I(w > 0)", "betar", "only two classes"),
        ("cbind(x, w)", "binomial", "negative or not finite"),
    ],
)
def test_response_that_cannot_be_is_refused(response, family, message):
    with pytest.raises(tg.InputError, match=message):
        tg.gam(f"{response} ~ y", waves(30), family)
