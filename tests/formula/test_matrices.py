import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import triogram as tg


@pytest.fixture
def data():
    table = tg.datasets.make_ridge(80, seed=1)
    table[["a", "b"]] = np.random.default_rng(0).uniform(1, 2, (80, 2))
    table.loc[3, "b"] = np.nan
    return table


@pytest.mark.parametrize(
    "fit",
    [
        lambda terms, data: tg.rq(f"z ~ {terms}", 0.31, data),
        lambda terms, data: tg.ols(f"z ~ tri(x, y, lam=1) + {terms}", data).fit(),
        lambda terms, data: tg.gam(f"z ~ tv(x) + {terms}", data, "gaussian").fit(),
        lambda terms, data: tg.adaptive(f"z ~ tri(x, y) + {terms}", data).fit(),
    ],
    ids=["rq", "ols", "gam", "adaptive"],
)
def test_a_matrix_is_its_columns_in_every_model(data, fit, tmp_path):
    arrays = {name: data[name].to_numpy() for name in "xyz"} | {"X": data[["a", "b"]].to_numpy()}
    res, expected = fit("X", arrays), fit("a + b", data)
    assert list(res.params.index[-2:]) == ["X[0]", "X[1]"]
    assert_allclose(res.params, expected.params, 1e-6)
    res.save(tmp_path / "fit.triogram")
    new = {name: values[:5] for name, values in arrays.items()}
    assert_allclose(tg.load(tmp_path / "fit.triogram").predict(new), expected.predict(data[:5]))


def test_a_matrix_in_scope_follows_the_rows(data):
    expected = tg.rq("z ~ a + b", 0.31, data, subset="x > 0.3").params
    for X in data[["a", "b"]].to_numpy(), csr_array(data[["a", "b"]]), data[["a", "b"]][::-1]:  # noqa: B007
        res = tg.rq("z ~ X", 0.31, data[["x", "z"]], subset="x > 0.3")
        assert_allclose(res.params, expected)
    assert list(res.params.index) == ["Intercept", "X[a]", "X[b]"]


def test_a_matrix_needs_no_data_and_can_be_computed_with(data):
    z, X, x = data["z"].to_numpy(), data[["a", "b"]].to_numpy(), data["x"].to_numpy()  # noqa: F841
    res = tg.rq("z ~ log(X) + x:X", 0.31)
    assert list(res.params.index[1:]) == ["log(X)[0]", "log(X)[1]", "x:X[0]", "x:X[1]"]
    assert_allclose(res.params, tg.rq("z ~ log(a) + log(b) + x:a + x:b", 0.31, data).params)


def test_bad_matrices(data):
    X, z = data[["a", "b"]].to_numpy(), data["z"].to_numpy()
    with pytest.raises(tg.InputError, match="2 columns in the fit, but has 3"):
        tg.rq("z ~ X").predict({"X": np.ones((4, 3))})
    with pytest.raises(tg.InputError, match="each of the 10 rows"):
        tg.rq("z ~ X", data=data[:10])
    with pytest.raises(tg.InputError, match="numbers only"):
        tg.rq("z ~ X", data={"z": z, "X": pd.DataFrame({"a": X[:, 0], "g": ["p", "q"] * 40})})
