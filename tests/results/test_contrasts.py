"""Tests of linear hypotheses, against statsmodels on the same coefficients and covariance."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.formula import api as smf

import triogram as tg

FITS = {
    "rq": lambda d: tg.rq("z ~ w + u + zone", 0.4, d),
    "rqss": lambda d: tg.rqss("z ~ qss(cbind(x, y)) + w + u + zone", data=d),
    "clusters": lambda d: tg.quantreg("z ~ w + u + zone", d).fit(
        cov_type="cluster", groups=d.index // 3
    ),
    "ols": lambda d: tg.ols("z ~ tri(x, y) + w + u + zone", d).fit(1),
    "gam": lambda d: tg.gam("z ~ tri(x, y) + w + u + zone", d).fit(),
    "binomial": lambda d: tg.gam("I(z > 3) ~ w + u + zone", d, "binomial").fit(),
}
HYPOTHESES = [
    "w = u",
    "(zone[T.home] = 0), (zone[T.shop] = 2 * w + 0.5)",
    "w = u = 0",
    "-w / 2 + 1e-1 = u",
    [0, 1, 0, 0, 0],
    (np.eye(5)[1:3], [0.5, 0]),
]


def peer_of(res, data, df):
    """Return statsmodels' results with our numbers."""
    model = smf.ols("z ~ w + u + zone", data)
    names = model.exog_names
    peer = LikelihoodModelResults(
        model, res.params[names].to_numpy(), res.cov_params().loc[names, names].to_numpy()
    )
    peer.df_resid, peer.use_t = df if np.isfinite(df) else res.df_resid, bool(np.isfinite(df))
    return peer, [list(res.params.index).index(name) for name in names]


@pytest.mark.parametrize("kind", FITS)
def test_they_are_those_of_statsmodels(kind, ridge):
    res = FITS[kind](ridge)
    df = {"clusters": 50, "binomial": np.inf}.get(kind, res.df_resid)
    peer, order = peer_of(res, ridge, df)
    for given in HYPOTHESES:
        theirs = given
        if isinstance(given, str):  # its parser lacks chains and exponents
            theirs = given.replace("w = u = 0", "w = u, u = 0").replace("1e-1", "0.1")
        else:
            rows, values = given if isinstance(given, tuple) else (given, 0)
            theirs = np.atleast_2d(rows)[:, order], np.atleast_1d(values)
        for options in {}, {"use_t": False}, {"use_t": True}:
            ours, expected = res.t_test(given, **options), peer.t_test(theirs, **options)
            pd.testing.assert_frame_equal(
                ours.summary_frame(alpha=0.1), expected.summary_frame(alpha=0.1)
            )
        for name, options in ("f_test", {}), ("wald_test", {}), ("wald_test", {"use_f": False}):
            ours, expected = (
                getattr(one, name)(h, **options) for one, h in ((res, given), (peer, theirs))
            )
            assert ours.distribution == expected.distribution
            for what in "statistic", "pvalue", "df_denom":
                assert getattr(ours, what) == pytest.approx(getattr(expected, what))

    more = {"combine_terms": ["e"], "extra_constraints": [("both", "w = 0, u = 0")]}
    table = res.wald_test_terms(**more).table
    assert list(table.index) == ["Intercept", "w", "u", "zone", "e", "both"]
    np.testing.assert_allclose(table["pvalue"][:3], res.pvalues[:3])
    expected = peer.wald_test("zone[T.home] = 0, zone[T.shop] = 0")
    np.testing.assert_allclose(table.loc["zone"][:3], [expected.statistic, expected.pvalue, 2])
    assert table["df_constraint"].tolist() == [1, 1, 1, 2, 3, 2]
    assert list(res.wald_test_terms(skip_single=True).table.index) == ["zone"]


def test_factor_is_tested_as_a_second_fit_would_test_it(weighted):
    large, small = (tg.rq(formula, data=weighted) for formula in ("y ~ a + g", "y ~ a"))
    row, expected = large.wald_test_terms().table.loc["g"], tg.anova(large, small).iloc[0]
    assert (row["statistic"], row["pvalue"]) == pytest.approx(
        tuple(expected[["statistic", "pvalue"]])
    )


def test_given_covariance_and_count_are_used(weighted):
    res = tg.rq("y ~ a + b", data=weighted)
    plain, V = res.wald_test("a, b", use_f=False), res.cov_params().to_numpy()
    assert res.wald_test("a, b", 4 * V, use_f=False).statistic == pytest.approx(plain.statistic / 4)
    assert res.f_test("a, b", invcov=np.eye(2)).fvalue == pytest.approx(
        res.params[1:].pow(2).mean()
    )
    assert res.wald_test("a, b", df_constraints=1).statistic == pytest.approx(plain.statistic)
    assert res.wald_test("a, b", scalar=False).statistic.shape == (1, 1)
    assert res.t_test("a", 4 * V).sd == pytest.approx(2 * res.bse["a"])
    redundant = res.wald_test("a = 0, b = 0, a = b", use_f=False)
    assert (redundant.statistic, redundant.df_num) == pytest.approx((plain.statistic, 2))


def test_any_name_of_a_coefficient_can_be_written(weighted):
    data = weighted.rename(columns={"b": "a b"}).assign(e=weighted["w"])
    res = tg.rq(
        "y ~ a + e + `a b` + np.log(w + 9):C(g, Treatment('q')) + cut(a, 3) + a:e", data=data
    )
    for name, value in res.params.items():
        for text in name, f"2 * {name} - {name} = 1e-9", name.replace(" + ", "+").replace("'", '"'):
            assert res.t_test(text).effect == pytest.approx(value)


def test_aliased_coefficient_is_refused_or_not_counted(weighted):
    with pytest.warns(tg.AliasWarning):
        res = tg.rq("y ~ I(g == 'q') + a + g + I(2 * a)", data=weighted)
    assert res.wald_test_terms().df_constraints.tolist() == [1, 1, 1, 1, 0]
    assert res.t_test("a").pvalue == pytest.approx(res.pvalues["a"])
    with pytest.raises(tg.InputError, match="is aliased"):
        res.t_test("I(2 * a) = 0")


def test_each_predictor_has_its_own_terms_and_classes_are_not_mixed(ridge):
    res = tg.gam("pmax(z - 2, 0) ~ w + zone", ridge, "delta_gamma").fit()
    table = res.wald_test_terms(combine_terms=["zone"]).table
    assert table.loc["amount:w", "pvalue"] == pytest.approx(res.pvalues["amount", "w"])
    assert table.loc["zone", "df_constraint"] == 4
    classes = tg.gam("zone ~ w + u", ridge, "multinomial").fit()
    assert classes.t_test("home:w, shop:w").pvalue == pytest.approx(
        classes.pvalues[:, "w"][1:].to_numpy()
    )
    with pytest.raises(tg.InputError, match="one class at a time"):
        classes.t_test("home:w = shop:w")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("aa = 0", "not one of the coefficients.*'a'"),
        ("a * b = 0", "linear equations"),
        ("a > 0", "linear equations"),
        ("", "linear equations"),
        ("a = a", "some coefficient"),
        ("a / 0 = 1", "finite"),
        ("a = 0, a = 1", "contradict"),
        ([1, 0], "a column for each of the 3"),
        ((np.eye(3), [0, 0]), "3 rows, but there are 2"),
    ],
)
def test_bad_hypothesis_is_named(given, message, weighted):
    with pytest.raises(tg.InputError, match=message):
        tg.rq("y ~ a + b", data=weighted).wald_test(given)


def test_term_that_cannot_be_tested_leaves_the_others_their_tests(ridge):
    data = ridge.assign(plot=ridge.index % 25)
    res = tg.ols("z ~ w + C(plot)", data).fit(cov_type="cluster", groups="plot")
    with pytest.warns(tg.InferenceWarning, match=r"C\(plot\) is NaN"):
        table = res.wald_test_terms().table
    assert table.loc["w", "pvalue"] == pytest.approx(res.pvalues["w"])
    assert np.isnan(table.loc["C(plot)", "pvalue"])


@pytest.mark.parametrize("options", [{"method": "lasso", "lam": 5}, {"R": [[0, 1, 0]], "r": [2]}])
def test_shrunk_or_constrained_coefficients_are_not_tested_in_silence(options, ridge):
    res = tg.rq("z ~ w + u", data=ridge, se="boot", n_boot=30, **options)
    with pytest.warns(tg.InferenceWarning, match="not valid"):
        res.t_test("u = 0")


def test_rarer_spellings_of_statsmodels(ridge):
    fits = tg.rq("z ~ w + u", [0.3, 0.6], ridge)
    one = fits[0.3]
    assert one.t_test(([0, 1, 0], None)).pvalue == pytest.approx(one.pvalues["w"])
    assert one.t_test("w").summary(title="Slope").startswith("Slope\n")
    quartered = fits.f_test("w", cov_p=4 * one.cov_params())[0.3]
    assert quartered.fvalue == pytest.approx(one.tvalues["w"] ** 2 / 4)
    assert fits.cov_type == "nid"
    with pytest.raises(TypeError, match="alpha="):
        fits.get_prediction(ridge[:2]).summary_frame(level=0.9)


@pytest.mark.parametrize("family", ["quantile", "gaussian"])
def test_anova_takes_a_gam_with_revisited_sites(family, ridge):
    noise = np.random.default_rng(3).normal(size=len(ridge))
    data = pd.concat([ridge, ridge.assign(z=ridge["z"] + noise)], ignore_index=True)
    large, small = (tg.gam(f"z ~ tri(x, y){more}", data, family).fit() for more in (" + u", ""))
    assert tg.anova(large, small)["pvalue"].item() == pytest.approx(large.pvalues["u"])
