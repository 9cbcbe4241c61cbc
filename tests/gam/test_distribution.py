"""`res.distribution()`, against closed forms and against itself."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import triogram as tg
from tests.gam.samples import waves
from tests.reference import assert_close

SURFACE = "tri(x, y, vertices=40)"


@pytest.fixture(scope="module")
def data():
    rng, table = np.random.default_rng(0), waves(300).eval("price = exp(z + w / 3)")
    return table.assign(
        count=rng.poisson(3 * np.exp(table["truth"])),
        event=rng.random(300) < stats.logistic.cdf(2 * table["truth"]),
        g=np.arange(300) % 30,
    )


@pytest.mark.parametrize("warp", [False, True])
def test_quantiles_are_the_predictions_and_undo_the_distribution_function(data, warp):
    model, qs = tg.gam(f"price ~ {SURFACE} + w", data, warp=warp), [0.2, 0.5, 0.97]
    new = data.query("w > -1 and truth > -0.5").set_index("e")
    found = model.fit(0.7).distribution(new)
    pd.testing.assert_frame_equal(found.quantile(qs), model.fit(qs).predict(new))
    for q in qs:
        assert_close(found.cdf(found.quantile(q)), np.full(len(new), q))
        assert_close(found.sf(found.quantile(q)[::-1]), np.full(len(new), 1 - q))
    assert_close(found.interval(0.6), found.quantile([0.2, 0.8]))


def test_moments_and_score_are_those_of_the_sample_if_nothing_else_is_known():
    z = np.random.default_rng(0).gamma(2, size=1500)
    found = tg.gam("z ~ 1", {"z": z}).fit().distribution()
    assert [found.mean()[0], found.std()[0]] == pytest.approx([z.mean(), z.std()], rel=0.02)
    score = np.abs(z - 4).mean() - np.abs(z[:, None] - z).mean() / 2
    assert found.crps(4)[0] == pytest.approx(score, rel=0.01)


def test_gaussian_interval_is_the_prediction_interval_of_least_squares(data):
    few = data[:20]
    found = tg.gam("z ~ w + x", few, "gaussian").fit().distribution(data).interval(0.8)
    theirs = smf.ols("z ~ w + x", few).fit().get_prediction(data).summary_frame(0.2)
    assert_close(found, theirs[["obs_ci_lower", "obs_ci_upper"]], 1e-3)


@pytest.mark.parametrize("family", ["gaussian", "quantile"])
def test_original_scale_has_the_moments_of_the_price(family):
    table = waves(4000).eval("price = exp(w + 0.6 * e)")
    res = tg.gam("log(price) ~ w", table, family).fit()
    found, truth = res.distribution({"w": [1]}, scale="original"), stats.lognorm(0.6, scale=np.e)
    assert [found.mean()[0], found.std()[0]] == pytest.approx([truth.mean(), truth.std()], rel=0.06)
    chances = [found.sf(value)[0] for value in (-1, 0, 5, np.inf)]
    assert chances == pytest.approx([1, 1, truth.sf(5), 0], abs=0.02)


def test_normal_score_has_its_closed_form():
    table = waves(5000)
    found = tg.gam("e ~ 1", table, "gaussian").fit().distribution(table[:50])
    u, observed = (table["w"][:50] - found.mean()) / found.std(), table["w"][:50]
    expected = u * (2 * stats.norm.cdf(u) - 1) + 2 * stats.norm.pdf(u) - 1 / np.sqrt(np.pi)
    assert_close(found.crps(observed), found.std() * expected, 1e-3)


@pytest.mark.parametrize("size", [1, 3000])
def test_count_has_the_exact_predictive_distribution_of_one_rate(size):
    counts = size * np.array([3, 4, 2, 5]) if size == 1 else np.array([3000, 3040, 2950, 3010]) * 10
    res = tg.gam("count ~ 1", {"count": counts}, "poisson")
    with pytest.warns(tg.TriogramWarning) if size > 1 else np.errstate():
        found = res.fit().distribution()
    truth = stats.nbinom(counts.sum(), 4 / 5)
    assert found.quantile([0.1, 0.9]).iloc[0].tolist() == truth.ppf([0.1, 0.9]).tolist()
    assert [found.mean()[0], found.std()[0]] == pytest.approx([truth.mean(), truth.std()], 1e-4)
    steps = np.arange(40_000)
    for observed in 0, counts[1], 2 * counts[1] // 2 + 30:
        expected = np.sum((truth.cdf(steps) - (steps >= observed)) ** 2)
        assert found.crps(observed)[0] == pytest.approx(expected, rel=5e-3)


def test_one_trial_has_the_expected_probability(data):
    res = tg.gam(f"event ~ {SURFACE}", data, "binomial").fit()
    found, p = res.distribution(), res.distribution().mean()
    assert_close(p, res.fittedvalues, 0.03)
    assert p.mean() == pytest.approx(data["event"].mean(), abs=1e-4)
    assert_close([found.sf(0), found.std()], [p, np.sqrt(p * (1 - p))])
    assert_close(found.crps(data["event"]), (p - data["event"]) ** 2)
    assert found.quantile(0.5).equals((p > 0.5) * 1.0)


def test_new_group_of_counts_or_classes_allows_for_the_spread_between_groups():
    rng, g = np.random.default_rng(0), np.arange(3000) % 150
    eta = 1.5 + stats.norm.ppf((g + 0.5) / 150)
    table = {"g": g, "count": rng.poisson(np.exp(eta)), "event": rng.logistic(size=3000) < eta}
    counts = tg.gam("count ~ re(g)", table, "poisson").fit().distribution({"g": [-1]})
    classes = tg.gam("event ~ re(g)", table, "binomial").fit().distribution({"g": [-1]})
    assert counts.mean()[0] == pytest.approx(table["count"].mean(), rel=0.05)
    assert counts.std()[0] == pytest.approx(table["count"].std(), rel=0.15)
    assert classes.mean()[0] == pytest.approx(table["event"].mean(), abs=0.015)


FORMULAS = [("z", "quantile"), ("z", "gaussian"), ("count", "poisson"), ("event", "binomial")]


@pytest.mark.parametrize(("response", "family"), FORMULAS)
def test_rows_with_no_prediction_get_nan_and_the_answers_survive_saving(
    data, response, family, tmp_path
):
    res = tg.gam(f"{response} ~ {SURFACE} + w", data, family).fit()
    res.save(tmp_path / "model")
    new = pd.DataFrame({"x": [0.5, 9, 0.5, 0.2], "y": 0.5, "w": [0, 0, np.nan, 1]}, list("abab"))

    def answers(res, new):
        with pytest.warns(tg.ExtrapolationWarning):
            found = res.distribution(new)
        each = found.quantile(0.3), found.mean(), found.std(), found.cdf(0.5), found.crps(1)
        return pd.concat(each, axis=1)

    found = answers(res, new)
    assert found.index.equals(new.index)
    assert found.isna().mean(axis=1).tolist() == [0, 1, 1, 0]
    assert found.equals(answers(tg.load(tmp_path / "model"), new))
    assert answers(res, new[1:3]).isna().all().all()


@pytest.mark.parametrize(("response", "family"), FORMULAS)
def test_calibration_panel_is_near_the_diagonal_for_a_right_model(data, response, family):
    axes = tg.gam(f"{response} ~ {SURFACE}", data, family).fit().plot("residuals")
    assert axes[2].get_title() == "Calibration"
    curves = [line.get_xydata() for line in axes[2].lines[1:]]
    assert len(curves) == 3
    assert max(np.abs(np.diff(curve)).max() for curve in curves) < 0.15


def test_calibration_panel_shows_a_wrong_model_and_gives_way_to_two_axes(data):
    import matplotlib.pyplot as plt

    res = tg.gam(f"exp(6 * z) ~ {SURFACE}", data, "gaussian").fit()
    assert np.abs(np.diff(res.plot("residuals")[2].lines[1].get_xydata())).max() > 0.25
    assert len(res.plot("residuals", ax=plt.subplots(1, 2)[1])) == 2


def test_calibration_shifts_the_prediction_and_leaves_the_distribution(data):
    res = tg.gam(f"z ~ {SURFACE}", data).fit(0.9)
    shifted = res.calibrate(folds=2, n_jobs=1)
    assert not np.allclose(shifted.predict(), res.predict())
    assert_close(shifted.distribution().quantile(0.9), res.predict())


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_summary_says_how_well_new_rows_are_predicted(data, family):
    res, new = tg.gam(f"z ~ {SURFACE}", data, family).fit(), waves(4000, seed=1)
    facts, errors = res.summary().tables[0]["value"], new["z"] - res.predict(new, "nearest")
    assert facts["Leave-one-out error"] == pytest.approx(errors.abs().mean(), rel=0.1)
    explained = float(facts["Variance explained"].rstrip("%")) / 100
    assert explained == pytest.approx(1 - errors.var() / new["z"].var(), abs=0.03)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda found: found.quantile(1), "q must"),
        (lambda found: found.interval(90), "coverage must"),
        (lambda found: found.cdf([1, 2]), "each of the 300 rows"),
        (lambda found: found.sf("high"), "must be numbers"),
        (lambda found: found.crps(pd.Series([1.0])), "index does not match"),
    ],
)
def test_bad_question_gets_an_error_that_names_the_cause(data, ask, message):
    with pytest.raises(tg.InputError, match=message):
        ask(tg.gam("z ~ w", data).fit().distribution())
