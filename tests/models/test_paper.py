"""The examples of Koenker and Mizera, section 5."""

import numpy as np
import pytest

import triogram as tg
from tests.reference import highs_objective


def test_cobar_interpolates_as_many_points_as_in_the_paper(cobar):
    model = tg.quantreg("z ~ tri(x, y, dummies=388)", cobar)
    assert len(model.fit(lam=0.001).smooths[0].vertices) == 38 + 388
    assert model.fit(lam=0.001).p_lambda == 38
    assert model.fit(lam=0.088).p_lambda == pytest.approx(23, abs=3)


def test_chicago_quartiles_peak_at_the_centre(chicago):
    for res in tg.quantreg("z ~ tri(x, y)", chicago).fit(q=[0.25, 0.5, 0.75], lam=0.25).values():
        (surface,) = res.smooths
        assert len(surface.vertices) == 758
        assert np.hypot(*surface.vertices[surface.values.argmax()]) < 2.5


def test_chicago_aic_chooses_as_in_the_paper_and_sic_has_a_local_minimum_at_its_choice(chicago):
    res = tg.quantreg("z ~ tri(x, y)", chicago).fit(lam="aic", grid=10 ** (np.arange(-20, 1) / 20))
    sic = res.path["sic"]
    minima = res.path["p_lambda"][(sic < sic.shift(1)) & (sic < sic.shift(-1))]
    assert 180 <= res.p_lambda <= 260
    assert minima.between(50, 70).any()


@pytest.mark.parametrize("constraint", [None, "convex", "concave"])
@pytest.mark.parametrize("covariate", ["", " + size"])
@pytest.mark.parametrize("name", ["cobar", "chicago"])
def test_objective_equals_that_of_highs(request, name, covariate, constraint):
    data = request.getfixturevalue(name)
    data["size"] = data.get("parcel_size", np.sin(np.arange(len(data))))
    options = f"dummies={100 * (name == 'cobar')}, constraint={constraint!r}"
    model = tg.quantreg(f"z ~ tri(x, y, {options}){covariate}", data)
    expected = highs_objective(model, 0.5, 0.25)
    for solver in "clarabel", "frisch-newton":
        assert model.fit(lam=0.25, solver=solver).objective == pytest.approx(expected, rel=1e-6)
