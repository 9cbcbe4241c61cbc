import numpy as np
import pytest

import triogram as tg
from tests.reference import assert_close


@pytest.fixture
def model():
    return tg.quantreg("z ~ tri(x, y)", tg.datasets.make_ridge(300, seed=2))


@pytest.mark.filterwarnings("ignore:.aic. chose")
@pytest.mark.parametrize("rule", ["gcv", "sic", "aic", "cv"])
def test_search_does_as_well_as_a_fine_grid_in_about_a_dozen_fits(model, rule):
    res = model.fit(lam=rule)
    scores = model.fit(lam=rule, grid=np.geomspace(0.1, 3, 25)).path["score"]
    assert len(res.path) <= 14
    assert res.lam == res.path["lam"][res.path["score"].idxmin()]
    assert res.path["score"].min() <= scores.quantile(0.2)
    assert res.objective == pytest.approx(model.fit(lam=res.lam).objective)


def test_grid_is_tried_exactly_and_scored_as_documented(model):
    path = model.fit(0.8, grid=[0.5, 0.001, 0.2, 5]).path
    single = model.fit(0.8, 0.5)
    assert list(path["lam"]) == [0.001, 0.2, 0.5, 5]
    assert list(path.loc[2, ["p_lambda", "sic", "aic"]]) == pytest.approx(
        [single.p_lambda, single.sic, single.aic]
    )
    assert path["gcv"][2] == pytest.approx(single.fidelity / (300 - 1.4 / 0.8 * single.p_lambda))
    assert path["score"][0] == np.inf


@pytest.mark.parametrize(
    ("grid", "chosen", "message"),
    [([2, 5], 2, "lower end"), ([0.07, 0.1], 0.1, "upper end"), ([1e-4, 1e-3], 1e-3, "too many")],
)
def test_choice_at_the_end_of_the_range_gets_a_warning(model, grid, chosen, message):
    with pytest.warns(tg.SelectionWarning, match=message):
        assert model.fit(grid=grid).lam == chosen


def test_plane_is_found_and_announced():
    data = tg.datasets.make_ridge(300).eval("z = z - truth + x")
    with pytest.warns(tg.SelectionWarning, match="no roughness"):
        assert tg.quantreg("z ~ tri(x, y)", data).fit(lam="sic").p_lambda == 3


def test_wild_value_on_the_hull_does_not_choose_lambda():
    data = tg.datasets.make_ridge(100, seed=4)
    data.loc[(data["x"] + data["y"]).idxmax(), "z"] = 1e4
    res = tg.quantreg("z ~ tri(x, y)", data).fit()
    assert res.fittedvalues.max() < 30


def test_range_adapts_to_the_units_of_weights_and_coordinates(ridge):
    plain = tg.quantreg("z ~ tv(x)", ridge).fit()
    scaled = tg.quantreg("z ~ tv(1e6 * x)", ridge, weights=np.full(151, 50)).fit()
    assert scaled.lam == pytest.approx(5e7 * plain.lam)


@pytest.mark.filterwarnings("ignore::triogram.SelectionWarning")
def test_each_smooth_gets_its_own_lambda():
    a, b, noise = np.random.default_rng(0).random((3, 400))
    data = {"a": a, "b": b, "z": np.sin(15 * a) + b + noise / 2}
    res = tg.quantreg("z ~ tv(a) + tv(b)", data).fit(lam="sic")
    assert res.lam["tv(b)"] > 5 * res.lam["tv(a)"]
    assert res.model.fit(lam=res.lam).objective == pytest.approx(res.objective)


def test_cross_validation_holds_out_whole_groups(ridge):
    ridge["block"] = ridge.index % 3
    score = (
        tg.quantreg("z ~ tv(u, knots=2) + w", ridge)
        .fit(lam="cv", grid=[1], folds=3, groups="block")
        .path["cv"]
    )
    errors = [
        ridge["z"][held] - tg.quantreg("z ~ u + w", ridge[~held]).fit().predict(ridge[held])
        for held in (ridge["block"] == k for k in range(3))
    ]
    assert score.item() == pytest.approx(np.abs(np.concatenate(errors)).mean() / 2, rel=1e-5)


def test_discrepancy_meets_its_target_or_warns(model):
    assert model.fit(lam=tg.Discrepancy(fidelity=100)).fidelity == pytest.approx(100, rel=0.01)
    assert (model.fit(lam=tg.Discrepancy(rss=300)).resid ** 2).sum() == pytest.approx(300, rel=0.01)
    assert model.fit(lam=tg.Discrepancy(rss=0)).p_lambda == 300
    with pytest.warns(tg.SelectionWarning, match="No λ reaches"):
        assert model.fit(lam=tg.Discrepancy(rss=1e9)).p_lambda == 3


def test_processes_give_the_same_answer_and_progress_shows(model, capsys):
    alone, shared = model.fit(n_jobs=1), model.fit(n_jobs=2, progress=True)
    assert_close(shared.path["fidelity"], alone.path["fidelity"])
    assert "Choosing λ" in capsys.readouterr().err
