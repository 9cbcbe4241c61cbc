"""`ns`, `cut`, `relevel` and `scale`, against the columns that R gives them."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import triogram as tg
from triogram._results.specification import specification_of

RECORDED = json.loads((Path(__file__).parents[1] / "data" / "rq" / "columns.json").read_text())
NEW = pd.DataFrame({"a": [-4, 0.1, 1, 5], "b": [0.2, 1.2, 2.9, 2.1], "g": ["q", "q", "p", "q"]})


@pytest.mark.filterwarnings("ignore::triogram.AliasWarning")  # two of them are aliased in R too
@pytest.mark.parametrize("term", RECORDED)
def test_columns_are_those_of_r_at_old_and_new_rows_and_after_saving(term, weighted, tmp_path):
    res, levels = tg.rq(f"y ~ {term}", data=weighted[:80]), RECORDED[term]["levels"]
    expected = np.array(RECORDED[term]["rows"].split(), float).reshape(10, -1)
    if ":" not in term:
        assert re.findall(r"\[T\.(.*)\]", "\n".join(res.params.index)) == levels[1:]
    res.save(tmp_path / "model")
    for one in res, tg.load(tmp_path / "model"):
        frame = specification_of(one.model).frame
        columns = np.vstack([frame.replay(NEW).linear.toarray(), frame.linear[:6].toarray()])
        np.testing.assert_allclose(columns[:, 1:], expected, atol=1e-9)
        alone = [one.predict(NEW[k : k + 1]).item() for k in range(len(NEW))]
        np.testing.assert_allclose(alone, res.params.fillna(0) @ columns[:4].T)


def test_callers_own_function_or_column_wins(weighted):
    def ns(x):
        return 2 * x

    own, plain = tg.rq("y ~ ns(a)", data=weighted), tg.rq("y ~ a", data=weighted)
    assert own.params.iloc[1] == pytest.approx(plain.params["a"] / 2)
    res = tg.rq("y ~ cut + cut(a, 2)", data=weighted.rename(columns={"g": "cut"}))
    assert len(res.params) == 4


def test_they_serve_in_smooths_and_in_gam(ridge):
    res = tg.gam("z ~ tv(u, by=relevel(zone, 'shop')) + re(cut(w, 4)) + ns(x, 3)", ridge).fit()
    np.testing.assert_allclose(res.predict(ridge[:3]), res.fittedvalues[:3])
    assert "zone" not in res.params.index


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("cut(b, c(1, 2))", "lie in no interval"),
        ("cut(b, c(0, 1, 1, 4))", "must differ"),
        ("cut(b, 3, labels=c('a', 'b'))", "3 intervals, but 2 labels"),
        ("cut(0 * b, 3)", "all the same"),
        ("relevel(g, 'pp')", "no level 'pp'.*'p'"),
        ("ns(0 * b, 3)", "boundary knots"),
        ("ns(b, knots=9)", "must lie between"),
        ("ns(b, 0)", "df"),
        ("cut(b, 0:4)", r"R's 0:4, write np.arange\(0, 5\)"),
        ("relevel(floor(b) + 2, 2)", "the value 2 or the position of the value 3"),
    ],
)
def test_mistake_is_named(term, message, weighted):
    with pytest.raises(tg.InputError, match=message):
        tg.rq(f"y ~ {term}", data=weighted)


def test_new_value_in_no_interval_is_refused(weighted):
    res = tg.rq("y ~ cut(b, 3)", data=weighted)
    with pytest.raises(tg.InputError, match=r"cut\(b, 3\) has no interval for the value"):
        res.predict({"b": [1, 99]})


def test_relevel_takes_a_position_in_a_factor_and_a_truth_as_r_spells_it(weighted):
    data = weighted.assign(k=np.floor(weighted["b"]) + 2, wet=weighted["a"] > 0)
    for term, same in [
        ("relevel(factor(k), 2)", "relevel(k, '3')"),
        ("relevel(factor(wet), 'TRUE')", "I(not wet)"),
    ]:
        one, other = (tg.ols(f"y ~ {code}", data).fit().params for code in (term, same))
        np.testing.assert_allclose(one, other)


@pytest.mark.parametrize("term", ["scale(w)", "center(w)", "standardize(w)", "cut(w, 3)"])
def test_covariates_keeps_a_row_that_lacks_the_value(term, ridge):
    holed = ridge.assign(w=ridge["w"].mask(ridge.index % 10 == 0))
    spoiled, whole = (
        specification_of(tg.gam(f"z ~ covariates({term}, u)", data)).program.inputs[0]
        for data in (holed, holed.dropna())
    )
    column = pd.Series(next(iter(spoiled.values())))
    assert column.isna().equals(holed["w"].isna().rename(None))
    assert column.dropna().tolist() == pytest.approx(list(next(iter(whole.values()))))


@pytest.mark.parametrize("term", ["scale(log(b))", "ns(log(b), 3)", "cut(log(b), 3)"])
def test_undefined_value_is_blamed_on_its_own_row(term, weighted):
    data = weighted.assign(b=weighted["b"].mask(weighted.index == 7, -1))
    with pytest.raises(tg.InputError, match=r"in row 7\."):
        tg.rq(f"y ~ {term}", data=data)


def test_spline_is_refused_where_one_column_is_wanted(ridge):
    with pytest.raises(tg.FormulaError, match="several columns"):
        tg.gam("z ~ covariates(ns(w, 3))", ridge)


def test_saved_model_asks_for_the_callers_own_function_of_such_a_name(weighted, tmp_path):
    def scale(x):
        return 100 * x

    res = tg.rq("y ~ scale(a)", data=weighted)
    res.save(tmp_path / "model")
    with pytest.raises(tg.FileFormatError, match=r"your own scale\(\).*functions="):
        tg.load(tmp_path / "model")
    assert tg.load(tmp_path / "model", functions={"scale": scale}).params.equals(res.params)
