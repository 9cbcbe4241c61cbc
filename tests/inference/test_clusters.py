"""Standard errors for rows that are dependent within groups."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import t

import triogram as tg
from tests.reference import assert_close


@pytest.fixture
def farms():
    """Forty farms of unequal size, each with its own effect and its own value of `a`."""
    rng = np.random.default_rng(1)
    farm = rng.integers(0, 40, 400)
    (a, effect), (x, y, noise) = rng.normal(size=(2, 40))[:, farm], rng.normal(size=(3, 400))
    return pd.DataFrame({"farm": farm, "a": a, "x": x, "y": y, "z": effect + noise})


@pytest.mark.parametrize("is_weighted", [False, True])
def test_clustered_mean_is_that_of_statsmodels(farms, is_weighted):
    weights = np.exp(farms["y"] * is_weighted)
    res = tg.ols("z ~ a + x", farms, weights).fit(cov_type="cluster", groups="farm")
    expected = smf.wls("z ~ a + x", farms, weights=weights).fit(
        cov_type="cluster", cov_kwds={"groups": farms["farm"]}, use_t=True
    )
    assert_close(res.cov_params(), expected.cov_params(), 1e-6)
    assert_close(res.pvalues, expected.pvalues, 1e-6)


def test_effects_within_clusters_cost_nothing(farms):
    centred = farms - farms.groupby("farm").transform("mean")
    res = tg.ols("z ~ x + C(farm)", farms).fit(cov_type="cluster", groups="farm")
    within = tg.ols("z ~ x", centred).fit(cov_type="cluster", groups=farms["farm"])
    assert res.bse["x"] == pytest.approx(within.bse["x"], rel=1e-6)


@pytest.mark.parametrize("q", [0.2, 0.5])
def test_clusters_of_one_row_give_the_robust_errors(farms, q):
    model = tg.quantreg("z ~ tri(x, y) + a", farms)
    alone = model.fit(q, 1, cov_type="cluster", groups=farms.index)
    assert list(alone.bse) == pytest.approx(list(model.fit(q, 1).bse), rel=0.12)


@pytest.mark.parametrize("make", [tg.quantreg, tg.ols])
@pytest.mark.parametrize("cov_type", ["cluster", "bootstrap"])
def test_copies_of_a_row_in_its_cluster_add_no_information(farms, make, cov_type):
    options = {"n_boot": 50, "n_jobs": 1} if cov_type == "bootstrap" else {}
    once = make("z ~ x", farms).fit(cov_type=cov_type.replace("cluster", "robust"), **options)
    copies = pd.concat([farms] * 4)
    res = make("z ~ x", copies).fit(cov_type=cov_type, groups=copies.index, **options)
    assert list(res.bse) == pytest.approx(list(once.bse), rel=0.2)


@pytest.mark.parametrize("cov_type", ["cluster", "bootstrap"])
def test_clusters_follow_the_rows_that_are_used_and_are_saved(farms, tmp_path, cov_type):
    farms["name"] = "farm " + farms["farm"].astype(str)
    farms.loc[farms["farm"] == 0, ["z", "name"]] = np.nan
    model = tg.quantreg("z ~ tv(x) + a", farms)
    options = {"n_boot": 5, "n_jobs": 1} if cov_type == "bootstrap" else {}
    res = model.fit(lam=5, cov_type=cov_type, groups="name", **options)
    res.save(tmp_path / "farms.triogram")
    opened = tg.load(tmp_path / "farms.triogram")
    assert_close(opened.conf_int()[1] - res.params, t.ppf(0.975, 38) * res.bse, 1e-6)
    for frame in opened.conf_band(), opened.get_prediction(farms[:3]).summary_frame():
        assert_close(frame["upper"] - frame["fit"], t.ppf(0.975, 38) * frame["se"], 1e-6)
    assert "Clusters" in str(opened.summary())


def test_smooth_test_does_not_take_clusters_for_a_curve(farms):
    model = tg.ols("z ~ tv(a)", farms)
    assert model.fit(1).test_smooths()["pvalue"].item() < 0.05
    assert model.fit(1, cov_type="cluster", groups="farm").test_smooths()["pvalue"].item() > 0.05


def test_mean_with_random_effects_has_the_covariance_of_generalized_least_squares(farms):
    res = tg.ols("z ~ a + x + re(farm)", farms).fit(lam=2, cov_type="nonrobust")
    X, farm = np.column_stack([np.ones(400), farms[["a", "x"]]]), farms["farm"].to_numpy()
    correlated = np.eye(400) + (farm[:, None] == farm) / 2
    expected = res.fidelity / res.df_resid * np.linalg.inv(X.T @ np.linalg.solve(correlated, X))
    assert_close(res.cov_params().iloc[1:, 1:], expected[1:, 1:], 1e-4)


def test_summary_names_a_covariate_of_a_quantiles_random_effect_and_few_clusters(farms):
    res = tg.quantreg("z ~ a + x + re(farm)", farms).fit(lam=2)
    assert "errors of a take the effects" in " ".join(str(res.summary()).split())
    res = tg.ols("z ~ a", farms).fit(cov_type="cluster", groups=farms["farm"] % 5)
    assert "only 5 clusters" in str(res.summary())


@pytest.mark.parametrize(
    "options, message",
    [
        ({"cov_type": "cluster"}, "needs groups="),
        ({"groups": "farm"}, "cov_type='cluster'"),
        ({"cov_type": "cluster", "groups": np.ones(400)}, "two or more groups"),
        ({"cov_type": "bootstrap", "groups": [None, *range(399)]}, "missing values"),
        ({"cov_type": "cluster", "groups": "farms"}, "Did you mean 'farm'"),
    ],
)
def test_bad_groups_are_refused(farms, options, message):
    with pytest.raises(tg.InputError, match=message):
        tg.quantreg("z ~ a", farms).fit(**options)
