import numpy as np
import pandas as pd
import pytest

import triogram as tg

CODES = ["007", "012", "120", "045", "300"]


@pytest.fixture
def coded():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"code": CODES * 8, "x": rng.random(40), "z": rng.random(40)})


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("z ~ log(code)", {}),
        ("z ~ I(code / 10) + np.sqrt(code)", {}),
        ("z ~ I(code == 12) + I(code > 100)", {}),
        ("z ~ poly(code, 2)", {}),
        ("z ~ I(code.clip(10, 100))", {}),
        ("z ~ C(code, Treatment(12))", {}),
        ("log(code) ~ x", {}),
        ("z ~ x", {"subset": "code > 10"}),
        ("z ~ x", {"weights": "code"}),
    ],
)
def test_formula_that_computes_with_a_code_gets_its_number(coded, tmp_path, formula, options):
    expected = tg.ols(formula, coded.astype(float), **options).fit()
    tg.ols(formula, coded, **options).fit().save(tmp_path / "model")
    found = tg.load(tmp_path / "model").predict(coded)
    np.testing.assert_allclose(found, expected.predict(coded.astype(float)))


def test_code_keeps_its_spelling_as_a_factor_or_beside_text(coded):
    assert "code[T.012]" in tg.ols("z ~ code", coded).fit().params
    res = tg.ols("z ~ I(code == '012')", coded).fit()
    assert res.predict(coded)[1] == pytest.approx(coded["z"][1::5].mean())


def test_computing_with_text_shows_the_cell():
    with pytest.raises(tg.InputError, match="a holds text.*'<5' in rows 0, 1"):
        tg.quantreg("z ~ log(a)", {"a": ["<5", "<5", "8", "9"], "z": [1, 2, 3, 5]})


@pytest.mark.parametrize(
    ("levels", "new"),
    [
        (["01", "02", "A1"], [2, 1]),
        (["1.0", "2.0", "9A"], ["2", "1"]),
        ([1, 2, 3], ["2", "1"]),
        ([False, True], ["TRUE", "false"]),
    ],
)
def test_level_is_known_when_its_spelling_was_lost(levels, new):
    data = {"zone": pd.Categorical(levels * 2), "z": [*range(len(levels))] * 2}
    found = tg.ols("z ~ zone", data).fit().predict({"zone": new})
    np.testing.assert_allclose(found, [1, 0], atol=1e-9)


@pytest.mark.parametrize(("levels", "new"), [(["01", "A1"], "1"), (["01", "001", "A1"], 1)])
def test_level_is_not_guessed(levels, new):
    res = tg.ols("z ~ zone", {"zone": levels * 2, "z": np.arange(2.0 * len(levels))}).fit()
    with pytest.raises(tg.InputError, match="does not know: '1'"):
        res.predict({"zone": [new]})
