"""rq and anova against recorded results of R's quantreg."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels import datasets

import triogram as tg

FOLDER = Path(__file__).parents[1] / "data" / "rq"
RECORDS = pd.read_csv(FOLDER / "recorded.csv", dtype=str)
CASES = {
    "engel": ("foodexp ~ income", "foodexp ~ 1", datasets.engel.load_pandas().data),
    "stackloss": ("STACKLOSS ~ .", "STACKLOSS ~ AIRFLOW", datasets.stackloss.load_pandas().data),
    "weighted": ("y ~ g + a + b", "y ~ a", pd.read_csv(FOLDER / "weighted.csv")),
}
FEW = "y ~ a + b", "y ~ a", CASES["weighted"][2].drop(columns="w")[:41]
RANKED = ["engel", "weighted", "few"]
# Stack loss is in whole numbers, and 8 of its 21 rows lie on the first quartile.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The response is heavily tied", "ignore:Too few rows"
)


def recorded(what, case=None):
    rows = RECORDS[(RECORDS["what"] == what) & ((RECORDS["case"] == case) | (case is None))]
    assert len(rows)
    for row in rows.itertuples():
        taus, values = (np.array(text.split(), float) for text in (row.tau, row.values))
        yield taus if len(taus) > 1 else taus.item(), values


def fit(case, tau, small=False, **options):
    *formulas, data = CASES.get(case, FEW)
    return tg.rq(formulas[small], tau, data, data.get("w"), **options)


@pytest.mark.parametrize("case", CASES)
def test_coefficients_and_criteria(case):
    for (tau, coefficients), (_, criteria) in zip(
        recorded("coef", case), recorded("aic", case), strict=True
    ):
        res = fit(case, tau)
        assert_allclose(res.params, coefficients, 1e-9, 1e-9)
        assert_allclose([res.llf, res.aic, res.bic], criteria, 1e-9)


@pytest.mark.parametrize("se", ["nid", "iid", "ker"])
@pytest.mark.parametrize("case", CASES)
def test_standard_errors(case, se):
    for tau, errors in recorded(se, case):
        assert_allclose(fit(case, tau, se=se).bse, errors, 1e-5)


def test_iid_takes_the_same_line_as_r_where_several_fit_the_residuals_equally():
    taus, errors = zip(*recorded("iid grid"), strict=True)
    assert_allclose(fit("engel", taus, se="iid").bse.T, errors, 1e-6)


@pytest.mark.parametrize("se", ["nid", "ker"])
@pytest.mark.parametrize("case", CASES)
def test_anova(case, se):
    for tau, row in recorded(f"nested {se}", case):
        table = tg.anova(fit(case, tau, small=True), fit(case, tau), se=se)
        assert_allclose(table.iloc[0], row, 1e-5, 1e-9)
    for what, joint in ("joint", True), ("each", False):
        ((taus, rows),) = recorded(f"{what} {se}", case)
        table = tg.anova(fit(case, taus, se=se), joint=joint)
        assert_allclose(table.to_numpy().ravel(), rows, 1e-5, 1e-9)


def test_subset_constraints_and_lasso(weighted):
    ((tau, expected),) = recorded("subset")
    assert_allclose(tg.rq("y ~ a + b", tau, weighted, "w", "b > 1").params, expected, 1e-9)

    ((tau, expected),) = recorded("constrained")
    R, r = [[0, -1, 0], [0, 1, 1], [1, 0, 0]], [-0.5, 0.8, -3]
    res = tg.rq("y ~ a + b", tau, weighted, method="fnc", R=R, r=r)
    assert_allclose([*res.params, res.aic], expected, 1e-6)

    ((tau, expected),) = recorded("lasso")
    res = tg.rq("y ~ a + b", tau, weighted, method="lasso", lam=20)
    assert_allclose(res.params, expected, atol=1e-6)


@pytest.mark.parametrize("se", ["nid", "iid", "ker"])
def test_quantreg_gives_the_same_errors_by_its_own_solver(engel, se):
    tau, errors = next(recorded(se, "engel"))
    assert_allclose(tg.quantreg("foodexp ~ income", engel).fit(tau, cov_type=se).bse, errors, 1e-4)


@pytest.mark.parametrize("interp", [True, False])
@pytest.mark.parametrize("iid", [True, False])
@pytest.mark.parametrize("case", RANKED)
def test_rank_intervals(case, iid, interp):
    for alpha in 0.1, 0.05:
        for tau, ends in recorded(
            f"rank {iid} {interp} {alpha}".upper().replace("RANK", "rank"), case
        ):
            res = fit(case, tau, se="rank", iid=iid, interp=interp)
            ends = np.where(abs(ends) > 1e300, np.copysign(np.inf, ends), ends)
            ends = ends.reshape(len(res.params), -1)
            assert_allclose(res.summary(alpha).tables[1].iloc[:, 1:], ends, 1e-5)
            assert_allclose(res.conf_int(alpha), ends[:, [0, -1]], 1e-5)


@pytest.mark.parametrize("score", ["tau", "wilcoxon", "normal", "sign"])
@pytest.mark.parametrize("iid", [True, False])
@pytest.mark.parametrize("case", RANKED)
def test_rank_tests(case, iid, score):
    for tau, row in recorded(f"ranks {score} {str(iid).upper()}", case):
        found = tg.anova(fit(case, tau, True), fit(case, tau), test="rank", score=score, iid=iid)
        # A few of Engel's responses are tied, and R ranks those in another order.
        assert_allclose(found.iloc[0], row, 1e-4 if case == "engel" else 1e-6, 1e-12)


@pytest.mark.parametrize("case", RANKED)
def test_goodness_of_fit(case):
    for tau, value in recorded("R1", case):
        assert fit(case, tau).prsquared == pytest.approx(value.item())
