"""What `params`, `smooths` and their errors mean for a quantile."""

import numpy as np
import pytest
from scipy import stats

import triogram as tg
from benchmarks import gam_coverage
from tests.gam.samples import waves
from tests.reference import assert_close


@pytest.fixture(scope="module")
def skewed():
    data = waves(200).eval("z = exp(z + w / 3 + (x > 0.7) * e / 3)")
    return data.assign(g=np.array(list("abc"))[np.arange(200) % 3])


@pytest.mark.parametrize("warp", [False, True])
@pytest.mark.parametrize("right", ["tri(x, y)", "tri(x, y, vertices=30)", "tri(x, y) - 1"])
def test_intercept_and_a_lone_surface_add_up_to_every_prediction(skewed, right, warp):
    res = tg.gam(f"z ~ {right}", skewed, warp=warp).fit(0.9)
    (surface,), level, new = res.smooths, res.params.get("Intercept", 0), 1.4 * waves(300, seed=1)
    for how in "nearest", "linear":
        assert_close(level + surface(new["x"], new["y"], extrapolate=how), res.predict(new, how))
    assert_close(surface(surface.vertices, extrapolate="nearest"), surface.values)
    grid = res.to_grid(15).stack().dropna()
    assert_close(grid, res.predict(grid.index.to_frame()))


def test_band_of_a_lone_curve_is_the_interval_of_the_prediction(skewed):
    res = tg.gam("z ~ tv(x)", skewed, warp=True).fit(0.8)
    band = res.conf_band(size=60)
    assert_close(band, res.get_prediction({"x": band.index}).summary_frame(), 1e-6)
    assert_close(band["se"], res.conf_band(bands="uniform", size=60)["se"])


@pytest.mark.parametrize("right", ["g", "g - 1"])
def test_coefficients_of_a_factor_give_the_quantile_of_each_level(skewed, right):
    data = skewed.eval("z = z * (1 + 4 * (g == 'b'))")
    res = tg.gam(f"z ~ {right}", data, warp=True).fit(0.9)
    first, *others = res.params
    levels = [first, *(np.array(others) + first * (right == "g"))]
    assert_close(levels, res.predict({"g": list("abc")}), 0.005)


def test_coefficients_are_average_effects(skewed):
    data = skewed.eval("z = z * (1 + (g == 'b') + 3 * (g == 'c'))")
    res = tg.gam("z ~ tri(x, y, vertices=40) + w + g", data, warp=True).fit(0.75)

    def mean(**columns):
        return res.predict(data.assign(**columns)).mean()

    slope = (mean(w=data["w"] + 0.01) - mean(w=data["w"] - 0.01)) / 0.02
    steps = [mean(g=level) - mean(g="a") for level in "bc"]
    assert list(res.params[["w", "g[T.b]", "g[T.c]"]]) == pytest.approx([slope, *steps], rel=0.03)


def test_varying_coefficient_is_that_of_the_quantile():
    data = waves(4000).eval("w = 1 + y").eval("z = w * (x + e / 2)")
    res = tg.gam("z ~ tv(x, by=w)", data, warp=False).fit(0.9)
    assert_close(res.smooths[0]([0.2, 0.8]), np.array([0.2, 0.8]) + 1.28 / 2, 0.12)


def test_surface_between_its_vertices_is_curved():
    data, new = waves(150, noise=0), waves(2000, seed=1).query("0.1 < x < 0.9 and 0.1 < y < 0.9")
    data = data.eval("z = x**2 + 2 * y**2")
    for family in "quantile", "gaussian":
        res = tg.gam("z ~ tri(x, y)", data, family, warp=False).fit()
        (surface,), truth = res.smooths, new.eval("x**2 + 2 * y**2")
        flat = surface._space.basis(new[["x", "y"]].to_numpy(), "nan")[0] @ surface.values
        errors = res.predict(new) - truth, res.params["Intercept"] + flat - truth
        assert errors[0].abs().mean() < 0.6 * errors[1].abs().mean()


@pytest.mark.parametrize(
    "case", ["smooth over the map", "constant within groups", "a dummy that doubles the spread"]
)
def test_standard_errors_are_the_size_of_the_errors(case):
    scores = []
    for seed in range(30):
        formula, data, truth = gam_coverage.sample(case, seed)
        model = tg.gam(formula.replace("x, y", "x, y, vertices=80"), data, warp=False)
        res = model.fit(list(gam_coverage.QS))
        scores.append((res.params.loc["w"] - truth) / res.bse.loc["w"])
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1, 1], abs=0.25)


def test_rare_level_is_seldom_significant_in_a_tail():
    def pvalue(seed):
        data = {"g": ["rare"] * 2 + ["common"] * 148, "z": waves(150, seed=seed)["e"]}
        return tg.gam("z ~ g", data).fit(0.95).pvalues["g[T.rare]"]

    assert np.mean([pvalue(seed) < 0.05 for seed in range(60)]) <= 0.1


def test_error_of_a_plain_quantile_is_that_of_the_sample_quantile():
    res = tg.gam("e ~ 1", waves(20_000)).fit(0.9)
    expected = np.sqrt(0.9 * 0.1 / 20_000) / stats.norm.pdf(stats.norm.ppf(0.9))
    assert [res.bse.item(), res.get_prediction().se[0]] == pytest.approx([expected] * 2, rel=0.2)
