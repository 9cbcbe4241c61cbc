"""The optimum of each kind of problem is the one that release 0.1.0 found."""

import json
from pathlib import Path

import pytest

from benchmarks import recorded

OBJECTIVES = json.loads((Path(__file__).parent / "data" / "objectives.json").read_text())


@pytest.mark.filterwarnings("ignore::triogram.AliasWarning")
@pytest.mark.parametrize("name", OBJECTIVES)
def test_objective_is_the_recorded_one(name):
    res = recorded.AT_A_GIVEN_LAM[name](recorded.sample())
    assert res.objective == pytest.approx(OBJECTIVES[name], rel=recorded.TOLERANCE)
