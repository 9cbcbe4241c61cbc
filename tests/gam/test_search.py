"""The search for the weights of the penalties: its derivatives, its length, and its starts."""

import io
import sys

import numpy as np
import pytest

import triogram as tg
from tests.gam.samples import waves
from tests.reference import assert_close
from triogram._cli import main
from triogram._gam.engine import marginal
from triogram._gam.engine.information import Expansion, with_secants
from triogram._gam.families.quantile.tail import likeliest_log_stretch
from triogram._results.base import fit_of
from triogram._support.arrays import runs

SURFACE = "z ~ tri(x, y)"


def survey(n=200):
    return waves(n).eval("z = sin(5 * x) * cos(3 * y) + w / 2 + 0.3 * e")


@pytest.fixture
def rounds(monkeypatch):
    """Return a list that gains an entry in each round of any search."""
    done = []
    monkeypatch.setattr(marginal, "count_a_round", lambda: done.append(1))
    return done


@pytest.mark.parametrize(
    "terms",
    [
        "tri(x, y, vertices=20)",
        "tri(x, y, vertices=20) + tv(w, knots=6) + re(g)",
        "tri(x, y, vertices=12, over=w, knots=4)",
        "tri(x, y, vertices=12, over=w, knots=4, period=2)",
    ],
)
def test_information_of_the_prior_is_that_of_its_dense_inverse(terms):
    data = survey(120).assign(g=np.arange(120) % 5)
    design = fit_of(tg.gam(f"z ~ {terms}", data, "gaussian").fit()).model.predictors["mean"].design
    rows, rng = design.rows, np.random.default_rng(0)
    lams = design.prior.neutral_lams * rng.lognormal(size=len(rows.sizes))
    P, weights = rows.X[rows.n :].toarray(), rows.prior_weights(lams)
    slopes = weights * (P @ rng.normal(size=rows.width))
    U = np.column_stack([slopes[at] @ P[at] for at in runs(rows.sizes)])
    expected = U.T @ np.linalg.pinv(P.T * weights @ P, 1e-13, hermitian=True) @ U
    assert_close(rows.penalty_gradients(slopes), U)
    sizes = np.sqrt(np.outer(*[expected.diagonal()] * 2))
    assert_close(design.prior.information(lams, slopes) / sizes, expected / sizes, 1e-5)


def test_secant_gives_the_curvature_that_a_short_step_has_shown():
    truth, step, before = np.diag([0.5, 3.0]), np.array([0.2, 0.1]), np.array([0.2, 0.3])
    here = Expansion(before - truth @ step, 2 * np.eye(2))
    assert_close(with_secants(here, [(before, step)]).information @ step, truth @ step)
    assert_close(with_secants(here, [(100 * before, step)]).information, here.information)


@pytest.mark.parametrize("name", ["cobar", "lucas", "ridge"])
def test_gaussian_search_takes_ten_rounds_and_ends_near_the_maximum(name, monkeypatch):
    data = {
        "cobar": tg.datasets.load_cobar,
        "lucas": lambda: tg.datasets.load_lucas()[::80].eval("z = log(price)"),
        "ridge": lambda: tg.datasets.make_ridge(200),
    }[name]()
    model = tg.gam(SURFACE, data, "gaussian")
    quick = model.fit()
    monkeypatch.setattr(marginal, "_CHANCE", 1e-3)
    monkeypatch.setattr(marginal, "_EDF_PER_UNIT", np.inf)
    thorough = model.fit()
    assert quick.iterations <= 10
    assert (quick.fittedvalues - thorough.fittedvalues).std() < 0.05 * quick.loo_resid.std()


@pytest.mark.parametrize("family", ["gaussian", "quantile", "gamma"])
def test_search_settles_on_an_exact_plane(family):
    data = waves(150).eval("z = 100 + 30 * x + 40 * y")
    res = tg.gam(SURFACE, data, family).fit()
    assert res.iterations < 50
    assert_close(res.fittedvalues, data["z"], 1e-3)


@pytest.mark.parametrize(
    ("family", "share"), [("quantile", 0.8), ("gaussian", 0.8), ("tweedie", 1)]
)
def test_later_folds_take_fewer_rounds_and_find_the_same_fit(family, share, rounds):
    data = survey(300).eval("z = z + 5")
    found = tg.cross_validate(tg.gam(SURFACE, data, family), by="rows").predictions
    warm, misses = len(rounds), []
    for _, fold in found.groupby("fold"):
        res = tg.gam(SURFACE, data.drop(fold.index), family).fit()
        misses.append((res.predict(data.loc[fold.index], "nearest") - fold["predicted"]).std())
    assert warm < share * (len(rounds) - warm)
    assert max(misses) < 0.1 * (found["observed"] - found["predicted"]).std()


@pytest.mark.parametrize("terms", ["tri(x, y) + tv(w)", "covariates(x, y, w)"])
def test_rival_terms_in_a_small_sample_always_search_afresh(terms, monkeypatch):
    data = survey(90).eval("z = exp(z / 3)")
    model = tg.gam(f"z ~ {terms}", data)
    found, res = tg.cross_validate(model, 2, "rows").predictions.query("fold == 1"), model.fit()
    monkeypatch.setattr("triogram._gam.families.quantile.selection._NEARLY_NORMAL", 1)
    assert res.fittedvalues.equals(model.fit().fittedvalues)
    by_hand = tg.gam(model.formula, data.drop(found.index)).fit()
    assert_close(found["predicted"], by_hand.predict(data.loc[found.index], "nearest"))


@pytest.mark.parametrize("family", ["quantile", "gaussian", "poisson"])
def test_result_does_not_depend_on_the_kernels(family, monkeypatch):
    data = survey(120).eval("z = floor(exp(z + 2))")

    def results(uses_kernels):
        monkeypatch.setattr("triogram._solvers.normal.kernels_repay", lambda _: uses_kernels)
        res = tg.gam(f"{SURFACE} + w", data, family).fit()
        assert (
            fit_of(res).model.predictors.copy().popitem()[1].design.rows.system.is_compiled
            is uses_kernels
        )
        return res.fittedvalues, res.bse, res.get_prediction().se, res.simulate(data[:5], 3)

    for compiled, plain in zip(results(True), results(False), strict=True):
        assert_close(compiled, plain, 1e-6)


def test_fit_counts_its_rounds_if_asked(capsys):
    model = tg.gam(SURFACE, survey(50))
    model.fit()
    assert capsys.readouterr().err == ""
    model.fit(progress=True)
    assert "Fitting: 0 rounds" in capsys.readouterr().err


def test_command_names_its_stages_on_a_terminal(tmp_path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr("triogram._support.progress._QUIET_SECONDS", 0)
    survey(50).to_csv(tmp_path / "sites.csv", index=False)
    flags = "--crs", "EPSG:28992", "--resolution", "0.1", "-o", str(tmp_path / "out")
    assert main(["map", str(tmp_path / "sites.csv"), SURFACE, *flags]) == 0
    shown = (
        "1/4 Fitting 50",
        " rounds",
        "2/4 Mapping",
        "Mapping:",
        "3/4 Valid",
        "Validating:",
        "4/4",
    )
    places = list(map(terminal.getvalue().index, shown))
    assert places == sorted(places)


def test_stretch_of_a_tail_settles_where_the_total_levels_off():
    noise = np.tile([-1, 1], 200) / 20  # their sum has a standard deviation of one

    def short_of_the_total(log_stretch):
        return 15 - 0.5 * np.tanh(log_stretch)

    found = likeliest_log_stretch(lambda at: noise + short_of_the_total(at) / 400)
    variance = 1 + short_of_the_total(found) ** 2 / 400
    grid = np.linspace(0, 5, 501)
    assert found == pytest.approx(
        grid[np.argmin(short_of_the_total(grid) ** 2 / variance + grid**2)], abs=0.1
    )
