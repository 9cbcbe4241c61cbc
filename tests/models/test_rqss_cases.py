import json
from pathlib import Path

import pandas as pd
import pytest

import triogram as tg
from tests.reference import assert_close

FOLDER = Path(__file__).parents[1] / "data" / "rqss"
CASES = json.loads((FOLDER / "cases.json").read_text())
dum = pd.read_csv(FOLDER / "cobar_dummies.csv")


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_fit_equals_the_one_recorded_from_r(case, solver):
    lasso = {"method": "lasso", "lam": case["lasso"]} if "lasso" in case else {}
    data = pd.read_csv(FOLDER / case["data"])
    res = tg.rqss(case["formula"], case["tau"], data, case.get("weights"), solver=solver, **lasso)

    assert res.solver == solver
    assert res.objective == pytest.approx(case["objective"], rel=1e-6)
    assert res.p_lambda == case["edf"]
    assert list(res.resid) == pytest.approx(case["resid"], abs=1e-5 * res.model.endog.std())
    coef = pd.DataFrame(case["coef"])
    assert_close(res.params, coef["estimate"], 1e-4)
    assert list(res.bse) == pytest.approx(list(coef["se"]), rel=1e-4)
    if case["edf"] < len(data):  # or else R's fidelity is its rounding error
        found = [res.fidelity, res.llf, res.aic, res.bic]
        assert found == pytest.approx([case[k] for k in ("fidelity", "loglik", "aic", "bic")], 1e-5)
        assert list(res.pvalues) == pytest.approx(list(coef["p"]), abs=1e-4)

    for expected, (_, row) in zip(
        case.get("smooths", []), res.summary().tables[-1].iterrows(), strict=False
    ):
        assert (row["edf"], row["lam"]) == (expected["edf"], expected["lambda"])
        assert row["penalty"] == pytest.approx(expected["penalty"], rel=1e-4, abs=1e-5)
        if expected.get("f") is not None:
            assert row["F"] == pytest.approx(expected["f"], rel=1e-4)
        if expected.get("p") is not None:
            assert row["P>F"] == pytest.approx(expected["p"], abs=1e-4)

    if "predict" in case:
        found = res.get_prediction(pd.DataFrame(case["predict"]["newdata"])).summary_frame()
        for column in "fit", "lower", "upper":
            assert_close(found[column], case["predict"][column], 1e-4)
