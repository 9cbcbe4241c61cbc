import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import ols

import triogram as tg


def test_nested_means_give_the_f_test_of_statsmodels(weighted):
    formulas = "y ~ a", "y ~ a + b + g"
    small, large = (ols(formula, weighted).fit() for formula in formulas)
    table = tg.anova(*(tg.ols(one, weighted).fit(cov_type="nonrobust") for one in formulas))
    assert_allclose(table[["statistic", "pvalue", "df"]].iloc[0], large.compare_f_test(small))


def test_nesting_goes_by_the_span_of_the_columns(weighted):
    def test(*formulas, **options):
        return tg.anova(*(tg.rq(one, 0.4, weighted, "w") for one in formulas), **options)

    assert_allclose(test("y ~ poly(b, 3)", "y ~ b"), test("y ~ b", "y ~ b + I(b^2) + I(b^3)"), 1e-6)
    assert_allclose(test("y ~ I(a + b)", "y ~ a + b"), test("y ~ I(a + b)", "y ~ I(a + b) + b"))
    assert test("y ~ 1", "y ~ a + b", "y ~ a")["df"].to_dict() == {"y ~ 1": 2, "y ~ a": 1}
    each = test("y ~ 1", "y ~ a + b", joint=False)
    assert_allclose(each["pvalue"], tg.rq("y ~ a + b", 0.4, weighted, "w").pvalues[["a", "b"]])
    with pytest.raises(tg.InputError, match="joint=True"):
        test("y ~ I(a + b)", "y ~ a + b", joint=False)


def test_linear_terms_beside_a_surface(ridge):
    small, large = (
        tg.quantreg(f"z ~ tri(x, y){more}", ridge).fit(lam=0.5) for more in ("", " + w")
    )
    assert tg.anova(small, large)["pvalue"].item() == pytest.approx(large.pvalues["w"])
    with pytest.raises(tg.InputError, match="test_smooths"):
        tg.anova(tg.rq("z ~ w", data=ridge), large)


def test_a_slope_that_changes_is_found_beside_a_surface():
    rng, data = np.random.default_rng(0), tg.datasets.make_ridge(600, seed=1)
    data["u"], data["v"] = rng.uniform(0, 2, (2, 600))
    data["z"] = data["truth"] + (0.3 + data["u"]) * rng.normal(size=600)
    fits = tg.quantreg("z ~ tri(x, y) + u + v", data).fit([0.2, 0.8], lam=1)
    pvalues = tg.anova(fits, joint=False)["pvalue"]
    assert pvalues["u"] < 1e-6 and pvalues["v"] > 0.05


def test_separate_fits_are_as_their_collection(weighted):
    fits = tg.rq("y ~ a + b", [0.2, 0.5, 0.7], weighted)
    apart = [tg.rq("y ~ a + b", tau, weighted) for tau in (0.7, 0.2, 0.5)]
    assert_allclose(tg.anova(*apart), tg.anova(fits))


def test_the_bootstrap_compares_slopes_replicate_by_replicate(engel):
    fits = tg.rq("foodexp ~ income", [0.4, 0.6], engel, se="boot", n_boot=30, n_jobs=1)
    low, high = (one._fit.estimate.draws[:, -1] for one in fits.values())
    expected = np.diff(fits.params.loc["income"]) ** 2 / np.var(high - low, ddof=1)
    assert_allclose(tg.anova(fits)["statistic"], expected)


def test_copies_of_a_row_in_one_cluster_add_no_evidence(weighted):
    copies = weighted.loc[weighted.index.repeat(4)].reset_index()
    fits = tg.rq("y ~ b", [0.2, 0.8], copies, se="cluster", groups="index")
    clustered, naive = tg.anova(fits), tg.anova(fits, se="robust")
    assert clustered["df_resid"].item() == 299
    assert 3 < naive["statistic"].item() / clustered["statistic"].item() < 5.5


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"formula": "y ~ b"}, "not nested.*same number"),
        ({"formula": "y ~ b + g"}, "not nested: 'y ~ a' has a"),
        ({"subset": "b > 1"}, "different rows"),
        ({"formula": "w ~ a + b"}, "different responses"),
        ({"weights": "w"}, "different weights"),
        ({"tau": 0.3}, "in their quantiles and in their terms"),
        ({"formula": "y ~ a + b + offset(w)"}, "offsets differ"),
        ({"R": [0, 1, 0], "r": 0}, "constrained"),
        ({"formula": "y ~ a", "tau": 0.3, "se": "ker"}, "different kinds of standard error"),
    ],
)
def test_fits_that_cannot_be_compared(weighted, other, message):
    second = tg.rq(**{"formula": "y ~ a + b", "data": weighted} | other)
    with pytest.raises(tg.InputError, match=message):
        tg.anova(tg.rq("y ~ a", data=weighted), second)


def test_other_bad_input(weighted):
    fits = tg.rq("y ~ 1", [0.3, 0.6], weighted)
    for arguments, options, message in [
        ([fits], {}, "no linear slope"),
        ([fits[0.3]], {}, "two nested models"),
        ([weighted], {}, "not DataFrame"),
        ([fits], {"test": "anowar"}, "Wald"),
        ([fits], {"se": "boot"}, "'nid'"),
        ([tg.rq("y ~ g", [0.3, 0.6], weighted, se="boot", n_boot=2)], {}, "singular"),
    ]:
        with pytest.raises(tg.InputError, match=message):
            tg.anova(*arguments, **options)


def test_gam_has_the_nested_test_and_refuses_the_other(ridge):
    small = tg.gam("z ~ tv(x)", ridge).fit(0.3)
    fits = tg.gam("z ~ tv(x) + w", ridge).fit([0.3, 0.6])
    assert tg.anova(small, fits[0.3])["pvalue"].item() == pytest.approx(fits[0.3].pvalues["w"])
    with pytest.raises(tg.InputError, match="Fit the model with quantreg"):
        tg.anova(fits)
