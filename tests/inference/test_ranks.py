"""Rank intervals, rank tests and R¹: what R's records cannot show."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import triogram as tg


def noise(seed, n=100):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"x": rng.random(n), "z": rng.normal(size=n)})


def test_interval_of_a_constant_is_the_sign_tests():
    data, n, q = noise(0, 101), 101, 0.3
    reach = stats.t.ppf(0.975, n - 1) * np.sqrt(n * q * (1 - q))
    expected = np.sort(data["z"])[[int(n * q - reach), int(n * q + reach)]]
    found = tg.rq("z ~ 1", q, data, se="rank", interp=False).conf_int()
    assert_allclose(found.iloc[0], expected)


def test_intervals_follow_units_offsets_and_aliases(weighted):
    plain = tg.rq("y ~ a + b", 0.3, weighted, se="rank").conf_int()
    moved = weighted.eval("y = 1e6 * y + w").eval("a = 1e-3 * a + 500").eval("twice = 2 * b")
    with pytest.warns(tg.TriogramWarning, match="twice"):
        found = tg.rq("y ~ a + b + twice + offset(w)", 0.3, moved, se="rank").conf_int()
    assert_allclose(found.loc[["a", "b"]], plain[1:] * np.array([[1e9], [1e6]]), 1e-6)
    assert found.loc["twice"].isna().all()


@pytest.mark.filterwarnings("ignore:The response is heavily tied")
def test_intervals_on_tied_data_do_not_depend_on_the_order_of_the_rows():
    data = noise(1, 200).eval("x = x * 4").eval("z = 3 * z + x").round()
    each = [data, data.sort_values("x"), data.sort_values("z")]
    first, *others = (tg.rq("z ~ x", 0.4, one, se="rank").conf_int() for one in each)
    for other in others:
        assert_allclose(other, first, atol=1e-8)


@pytest.mark.parametrize("score", ["tau", "wilcoxon"])
def test_sorted_ties_make_no_effect(score):
    data = noise(2, 400).assign(z=lambda d: 1.0 * (d["z"] > 1)).sort_values("x")
    fits = [tg.rq(formula, 0.5, data) for formula in ("z ~ 1", "z ~ x")]
    assert tg.anova(*fits, test="rank", score=score)["pvalue"].item() > 0.05


def test_wilcoxon_scores_of_a_constant_are_the_ranks():
    data, n = noise(3), 100
    scores, x = (stats.rankdata(data["z"]) - 0.5) / n - 0.5, data["x"] - data["x"].mean()
    fits = [tg.rq(formula, 0.2, data) for formula in ("z ~ 1", "z ~ x")]
    found = tg.anova(*fits, test="rank", score="wilcoxon")["statistic"].item()
    assert found == pytest.approx(12 * (scores @ x) ** 2 / (x @ x))


def test_rank_intervals_hold_their_level_in_a_tail_and_do_not_warn():
    each = (tg.rq("z ~ x", 0.99, noise(seed), se="rank").conf_int().loc["x"] for seed in range(60))
    assert sum(low > 0 or high < 0 for low, high in each) <= 5


@pytest.mark.parametrize("se", ["nid", "iid", "ker", "robust", "rank"])
def test_too_few_rows_beyond_a_quantile_bring_a_warning(se):
    res = tg.rq("z ~ x", 0.99, noise(0), se=se)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*are NaN")
        with pytest.warns(tg.InferenceWarning, match="Too few rows lie beyond τ = 0.99.*se='rank'"):
            res.pvalues  # noqa: B018
        assert ("Too few rows" in str(res.summary())) == (se != "rank")
    assert tg.rq("z ~ x", 0.85, noise(0), se=se).pvalues.notna().all()


def test_the_remedy_for_a_smooth_is_not_a_rank_test():
    res = tg.quantreg("z ~ tv(x)", noise(0)).fit(0.01, lam=1)
    with pytest.warns(tg.InferenceWarning, match="Too few rows.*gam"):
        res.conf_int()


def test_summary_shows_bounds_and_standard_errors_are_nids(engel, tmp_path):
    res = tg.rq("foodexp ~ income", 0.5, engel, se="rank", iid=False)
    report = res.summary(0.1)
    assert str(report).split()[:2] == ["Quantile", "Regression"]
    assert list(report.tables[1]) == ["coef", "[0.05", "0.95]"]
    assert_allclose(report.tables[1].iloc[:, 1:], res.conf_int(0.1))
    assert_allclose(res.bse, tg.rq("foodexp ~ income", 0.5, engel).bse)
    res.save(tmp_path / "fit")
    assert_allclose(tg.load(tmp_path / "fit").conf_int(0.1), res.conf_int(0.1))


def test_several_quantiles_report_and_draw_their_bounds():
    fits = tg.rq("z ~ x", [0.5, 0.75, 0.99], noise(0), se="rank")
    ends = np.array([res.conf_int().loc["Intercept"] for res in fits.values()])
    assert ends[-1, 1] == np.inf
    assert_allclose(fits.summary().tables[3].loc["Intercept"], ends[:, 1])
    ax = np.ravel(fits.plot(term=0))[0]
    drawn = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(drawn) == set(ends.clip(*ax.get_ylim()).ravel())
    assert ax.get_ylim()[0] < ends.min()
    plt.close("all")


def test_what_ranks_cannot_do_is_refused():
    data = noise(0)
    with pytest.raises(tg.InputError, match=r'20,000 rows.*"nid"'):
        tg.rq("z ~ x", 0.5, noise(0, 20_001), se="rank")
    with pytest.raises(tg.InputError, match="no smooth"):
        tg.quantreg("z ~ tv(x)", data).fit(lam=1, cov_type="rank")
    with pytest.raises(tg.InputError, match="constraint"):
        tg.rq("z ~ x", 0.5, data, R=[[0, 1]], r=[0], se="rank")
    with pytest.raises(tg.InputError, match="nested models at one quantile"):
        tg.anova(tg.rq("z ~ x", [0.25, 0.5], data), test="rank")
    through_zero = [tg.rq(f"z ~ 0 + {terms}", 0.5, data) for terms in ("x", "x + I(x^2)")]
    with pytest.raises(tg.InputError, match="intercept"):
        tg.anova(*through_zero, test="rank", score="normal")
    with pytest.warns(tg.TriogramWarning, match="iid"):
        tg.rq("z ~ x", 0.5, data, iid=False)


def test_every_quantile_has_a_goodness_of_fit():
    data = tg.datasets.make_ridge(200).eval("w = 1 + x")
    constant = tg.quantreg("z ~ 1", data, "w").fit(0.7)
    assert constant.prsquared == pytest.approx(0, abs=1e-7)
    formula = "z ~ tri(x, y)"
    for res in (
        tg.quantreg(formula, data, "w").fit(0.7, 1),
        tg.gam(formula, data, weights="w").fit(0.7),
    ):
        assert res.prsquared == pytest.approx(1 - res.fidelity / constant.fidelity)
        assert res.summary().tables[0].loc["Pseudo R-squared (R¹)", "value"] == res.prsquared
    assert tg.ols(formula, data).fit(lam=1).prsquared is None
