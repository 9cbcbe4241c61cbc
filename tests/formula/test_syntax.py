import numpy as np
import pytest

import triogram as tg
from tests.reference import assert_close


def fit(formula, data):
    return tg.quantreg(formula, data).fit(q=0.4, lam=0.3)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("z ~ tri(`east m`, `north m`) + w", {"x": "east m", "y": "north m"}),
        ("y.net ~ tri(x.1, y) + I(w.a * 1)", {"z": "y.net", "x": "x.1", "w": "w.a"}),
        ("z ~ tri(Q('a+b'), y) + class", {"x": "a+b", "w": "class"}),
        ("log ~ tri(c, tri) + scale(scale)", {"z": "log", "x": "c", "y": "tri", "w": "scale"}),
        ("z ~ tri (µ, y=höhe) +\n w", {"x": "µ", "y": "höhe"}),
    ],
)
def test_any_column_name_works(ridge, formula, names):
    renamed = ridge.rename(columns=names)
    assert_close(
        fit(formula, renamed).predict(renamed), fit("z ~ tri(x, y) + w", ridge).fittedvalues
    )


def test_coordinates_may_be_expressions_and_replay_their_state(ridge):
    res = fit(
        "z ~ tri(log(a), center(y)) + scale(w) + poly(u, 2)", ridge.assign(a=np.exp(ridge["x"]))
    )
    expected = fit("z ~ tri(x, y) + w + u + I(u^2)", ridge).fittedvalues
    assert res.smooths[0].name == "tri(log(a), center(y))"
    assert_close(res.predict(ridge.assign(a=np.exp(ridge["x"])).head(3)), expected[:3])


def test_names_come_from_the_data_and_then_from_the_callers_scope(ridge):
    def halve(values):
        return values / 2

    k, w, extra, log = 12, "not this one", ridge["u"].to_numpy(), None  # noqa: F841
    ridge.loc[3, "z"] = np.nan
    res = tg.quantreg("z ~ tri(x, y, dummies=k * 2) + halve(w) + log(extra)", ridge).fit(lam=0.3)
    same = tg.quantreg("z ~ tri(x, y, dummies=24) + w + np.log(u)", ridge).fit(lam=0.3)
    assert_close(res.params, same.params * [1, 2, 1])


def test_formula_can_do_without_data(ridge):
    a, b = ridge["x"].to_numpy(), ridge["z"].to_numpy()  # noqa: F841
    assert tg.rqss("b ~ qss(a)").objective == pytest.approx(
        tg.rqss("z ~ qss(x)", data=ridge).objective
    )


def test_dot_stands_for_the_other_columns_and_never_evaluates_their_names(ridge):
    data = ridge[["x", "y", "z", "w", "zone"]].rename(columns={"w": "1/0` + exit()"})
    res = fit("z ~ tri(x, y) + .", data)
    assert list(res.params.index) == ["Intercept", "1/0` + exit()", "zone[T.home]", "zone[T.shop]"]
    assert list(fit("z ~ tri(x, y) + . - zone", data).params.index) == [
        "Intercept",
        "1/0` + exit()",
    ]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("z ~ tri(x, y):w", r"tri\(x, y\):w uses a smooth inside"),
        ("z ~ tri(x, y) * w", r"tri\(x, y\):w"),
        ("z ~ log(tri(x, y))", "uses a smooth inside"),
        ("z ~ tri(x, y) + zoen", "'zoen' is neither.*Did you mean 'zone'"),
        ("z ~ tri(x, yy)", "'yy' is neither.*Did you mean 'y'"),
        ("z ~ tri(x, y, dumies=3)", "no option 'dumies'. Did you mean 'dummies'"),
        ("z ~ tri(x, y, dummies=nowhere)", "'nowhere' is neither"),
        ("z ~ tri(x, y, dummies=-1)", "dummies must be at least 0"),
        ("z ~ tri(x, y, constraint='convx')", "Did you mean 'convex'"),
        ("z ~ tri(x, y, coords='latlon')", "coords must be one of"),
        ("z ~ tri(x, y, collar=True, boundary=0)", "exclude each other"),
        ("z ~ trii(x, y)", r"trii\(\).*Did you mean 'tri'"),
        ("z ~ tri(x)", "exactly 2 coordinates"),
        ("z ~ tv(x, y)", "exactly 1 coordinate"),
        ("z ~ tri(x, 3)", "uses no column"),
        ("z ~ tri(x, zone)", "zone holds text"),
        ("z ~ tri(x, y", "unmatched"),
        ("z + tri(x, y)", "needs one '~'"),
        ("~ tri(x, y)", "needs a response"),
        ("z ~ 0", "nothing to estimate"),
        ("z ~ w +", "Cannot read"),
        ("z ~ w" + " + w" * 6000, "the limit is 20,000"),
        ("z ~ qss(x, constraint = 'Q')", "'Q'"),
        ("z ~ qss(cbind(x, y), constraint = 'I')", "N, V and C, not 'I'"),
        ("z ~ qss(x, constraint = 'V', Dorder = 0)", "N, I and D, not 'V'"),
        ("z ~ qss(x, lamda = 1)", "Did you mean 'lambda'"),
        ("z ~ qss(x, y)", r"cbind\(x, y\)"),
        ("z ~ qss(cbind(x, y, w))", "exactly 2"),
        ("z ~ tv(x, constraint=('convex', 'concave'))", "contradicts"),
        ("z ~ tv(x, constraint='convex', order=0)", "cannot take"),
        ("z ~ d$x", r"'\$'"),
        ("z ~ w %in% zone", "'%in%'"),
        ("z ~ w + strata(u)", r"strata\(\)"),
        ("z ~ w + (1 | zone)", r"\|"),
        ("z ~ splines::ns(w, 3)", "'::'"),
    ],
    ids=lambda text: text[:40],
)
def test_mistake_in_a_formula_is_named(ridge, formula, message):
    with pytest.raises(tg.InputError, match=message):
        tg.quantreg(formula, ridge)


@pytest.mark.parametrize(
    ("spelled", "plain"),
    [
        ('qss(u, "I", 2)', 'qss(u, constraint="I", lam=2)'),
        ('qss(u, "I", lambda = 2L)', 'qss(u, "I", 2)'),
        ('qss(u, lambda = 2, "I")', 'qss(u, "I", 2)'),
        (
            "qss(cbind(x, y), dummies = list(x = c(.3, .6), y = c(.5, .4)))",
            "qss(cbind(x, y), dummies=[[.3, .5], [.6, .4]])",
        ),
        ("qss(log(u)) + as.factor(zone) + I(w^2)", "qss(np.log(u)) + zone + I(w**2)"),
        ("qss(u, Dorder = FALSE) + poly(w, 2, raw = TRUE)", "qss(u, Dorder=0) + w + I(w * w)"),
        ('factor(zone, levels = c("shop", "farm", "home"))', "zone"),
    ],
)
def test_r_spelling_means_what_python_spelling_does(ridge, spelled, plain):
    a, b = (tg.rqss(f"z ~ {right}", 0.37, ridge) for right in (spelled, plain))
    assert a.objective == pytest.approx(b.objective)


@pytest.mark.parametrize(
    ("code", "query"),
    [
        ("u > 1 & w < 0", "u > 1 & w < 0"),
        ("u > 1 & w < 0 | zone == 'shop'", "u > 1 & w < 0 | zone == 'shop'"),
        ("(u > 1 | w < 0) & ~flag", "(u > 1 | w < 0) & ~flag"),
        ("0.7 < u <= 1.2 and not flag", "0.7 < u <= 1.2 and not flag"),
        ("~flag", "~flag"),
        ("u.between(0.7, 1.2)", "0.7 <= u <= 1.2"),
        ("zone.isin(['shop', 'farm'])", "zone != 'home'"),
        ("zone.str.startswith('s')", "zone == 'shop'"),
        ("`w.net`.abs() > 1 | w.net.abs() < 0.2", "abs(w) > 1 | abs(w) < 0.2"),
        ("ifelse(flag, 'shop', zone) == 'shop'", "flag | zone == 'shop'"),
    ],
)
def test_condition_selects_what_pandas_selects(ridge, code, query):
    ridge["flag"], ridge["w.net"] = ridge["x"] > 0.5, ridge["w"]
    chosen = ridge.query(query).index
    assert tg.ols("z ~ w", ridge, subset=code).fit().resid.index.equals(chosen)
    marked = ridge.assign(z=ridge.index.isin(chosen))
    assert_close(tg.ols(f"z ~ I({code})", marked).fit().params, [0, 1])


def test_ifelse_with_text_is_a_factor(ridge):
    res = tg.ols("z ~ ifelse(x > 0.5, 'east', 'west')", ridge).fit()
    assert res.params.index[1].endswith("[T.west]")
    assert res.predict({"x": [0.1]}).item() == pytest.approx(ridge["z"][ridge["x"] <= 0.5].mean())


@pytest.mark.parametrize("power", ["w^2", "w ** 2", "(w)^3", "(w^2)"])
def test_bare_power_is_the_term_itself_and_brings_a_warning_once(ridge, power, tmp_path):
    with pytest.warns(tg.TriogramWarning, match=r"write I\(\(?w\)?\^\d\)"):
        res = tg.ols(f"z ~ u + {power}", ridge).fit()
    assert list(res.params.index) == ["Intercept", "u", "w"]
    res.save(tmp_path / "model")
    assert tg.load(tmp_path / "model").params.equals(res.params)


def test_powers_that_mean_something_bring_no_warning(ridge):
    res = tg.ols("z^2 ~ (w + u)^2 + I(w^2) + log(u**2) + {u^3}", ridge).fit()
    assert len(res.params) == 7


@pytest.mark.parametrize(
    "huge",
    [
        "999999**999999",
        "w.size**99999999",
        "(1 << 10**10)",
        "np.power(10**30, 99999999)",
        "len('a' * 10**11)",
    ],
)
def test_huge_value_is_refused_before_it_is_built(ridge, huge):
    with pytest.raises(tg.TriogramError, match="too large|infinite|cannot be multiplied"):
        tg.ols(f"z ~ I(w * {huge})", ridge)


@pytest.mark.parametrize(
    ("term", "ours"),
    [
        ("s(x, y, k=100)", r"tri\(x, y\)"),
        ("s(x, bs='re')", r"re\(g\)"),
        ("te(x, y)", "over=t"),
        ("ti(x, y)", "main effects"),
    ],
)
def test_smooths_of_mgcv_get_our_spelling(cobar, term, ours):
    with pytest.raises(tg.FormulaError, match=f"mgcv's.*{ours}"):
        tg.gam(f"z ~ {term}", cobar)


def test_callers_own_s_is_used(cobar):
    def s(x):
        return 2 * x

    slopes = tg.ols("z ~ s(x)", cobar).fit().params, tg.ols("z ~ x", cobar).fit().params
    assert 2 * slopes[0]["s(x)"] == pytest.approx(slopes[1]["x"])
