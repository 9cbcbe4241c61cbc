"""The manual's recipes do what it says of them."""

import re
from pathlib import Path

import pytest

import triogram as tg

PAGE = Path(__file__).parents[1] / "docs" / "kriging-users.md"


@pytest.fixture(scope="module")
def found():
    """Return the variables that the recipes leave."""
    recipes, variables = PAGE.read_text("utf-8").partition("## Recipes")[2], {"tg": tg}
    for block in re.findall(r"^```python\n(.*?)^```", recipes, re.S | re.M):
        exec(block, variables)
    return variables


def test_cheap_measurement_helps_in_both_ways(found):
    errors = found["errors"]
    assert errors[["zinc as a covariate", "stacked"]].max() < 0.75 * errors["alone"]


def test_smoothed_rates_beat_the_raw_ones_and_their_intervals_hold(found):
    assert found["misses"]["smoothed"] < 0.5 * found["misses"]["raw"]
    assert 0.82 < found["held"] < 0.97
