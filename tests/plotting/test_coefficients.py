import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import wls

import triogram as tg


def band_at(band, x):
    corners = band.get_paths()[0].vertices
    heights = corners[corners[:, 0] == x, 1]
    return heights.min(), heights.max()


def test_each_coefficient_has_its_path_its_band_and_the_least_squares_line(weighted):
    fits = tg.rq("y ~ a + b", [0.2, 0.5, 0.8], weighted, "w")
    mean = wls("y ~ a + b", weighted, weights=weighted["w"]).fit()
    for ax, name in zip(fits.plot(coverage=0.9), fits.params.index, strict=True):
        assert ax.get_title() == name
        assert_allclose(ax.lines[0].get_data(), [fits.q, fits.params.loc[name]])
        assert_allclose(ax.lines[1].get_ydata(), mean.params[name])
        assert_allclose(band_at(ax.collections[0], 0.8), fits[0.8].conf_int(0.1).loc[name])


def test_one_coefficient_can_be_drawn_on_given_axes(weighted):
    fits, ax = tg.rq("y ~ a + b", [0.2, 0.8], weighted), plt.subplots()[1]
    fits.plot(term="b", ax=ax, bands=None)
    assert (ax.get_title(), len(ax.collections)) == ("b", 0)
    with pytest.raises(tg.InputError, match="'Intercept', 'a', 'b'"):
        fits.plot(term="c")


@pytest.mark.parametrize("model", [tg.quantreg, tg.gam])
def test_coefficients_beside_a_smooth(ridge, model):
    options = {} if model is tg.gam else {"lam": 1}
    fits = model("z ~ tri(x, y) + w", ridge).fit([0.3, 0.6], **options)
    ax = fits.plot("coefficients")[1]
    assert_allclose(ax.lines[0].get_ydata(), fits.params.loc["w"])
    slope = np.polyfit(ridge["w"], fits[0.6].resid, 1)[0] + fits[0.6].params["w"]
    assert_allclose(ax.lines[1].get_ydata(), slope)


def test_both_bands_at_a_coverage_and_a_rug(weighted):
    res = tg.rqss("y ~ qss(a, lambda = 2)", data=weighted)
    ax = res.plot(bands="both", coverage=0.8, rug=True, points=False)
    *bands, rug = ax.collections
    for drawn, kind in zip(bands, ["uniform", "pointwise"], strict=True):
        first = res.conf_band(bands=kind, alpha=0.2).iloc[0]
        assert_allclose(band_at(drawn, first.name), first[["lower", "upper"]])
    assert_allclose([mark[0, 0] for mark in rug.get_segments()], np.unique(weighted["a"]))
    assert_allclose(ax.get_ylim(), res.plot(bands="uniform", alpha=0.2, points=False).get_ylim())
    with pytest.raises(tg.InputError, match="only one"):
        res.plot(coverage=0.9, alpha=0.1)
