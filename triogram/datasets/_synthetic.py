"""The two test surfaces of Koenker and Mizera."""

from typing import Any

import numpy as np
import pandas as pd

from triogram._support import checks
from triogram._support.memory import require_memory

_BYTES_PER_ROW = 64
"""Four columns of doubles, and their copies in the frame."""


def make_ridge(n: int = 100, noise: str | float = "normal", seed: int | None = 0) -> pd.DataFrame:
    """Sample the ridge of Gu, Bates, Chen and Wahba at uniform points of the unit square.

    `noise` is `"normal"`; `"mixture"`, in which 5% of the errors are five times as large;
    `"slash"`, a normal over a uniform; or the standard deviation of normal errors.
    The columns are `x`, `y`, `z`, and `truth`, which is `z` without its error.

    Examples
    --------
    >>> make_ridge(50, "slash", seed=1).shape
    (50, 4)
    """
    n, rng = _size(n), np.random.default_rng(seed)
    x, y = rng.random((2, n))
    errors, uniform = rng.standard_normal(n), 1 - rng.random(n)
    if isinstance(noise, str):
        scales: dict[str, Any] = {
            "normal": 1,
            "mixture": np.where(uniform < 0.05, 5, 1),
            "slash": 1 / uniform,
        }
        errors *= scales[checks.one_of("noise", noise, scales)]
    else:
        errors *= checks.non_negative("noise", noise)
    bowls = [
        np.exp(8 * ((x - a) ** 2 + (y - b) ** 2)) for a, b in ((0.5, 0.5), (0.2, 0.7), (0.7, 0.2))
    ]
    truth = 40 * bowls[0] / (bowls[1] + bowls[2])
    return pd.DataFrame({"x": x, "y": y, "z": truth + errors, "truth": truth})


def make_cone(n: int = 400, sigma: float = 0.02, seed: int | None = 0) -> pd.DataFrame:
    """Sample a cone on a plain, max(0, 1/3 - r/2), at uniform points of the square [-1, 1]².

    The errors are normal with standard deviation `sigma`. The columns are as in `make_ridge`.

    Examples
    --------
    >>> float(make_cone(sigma=0)["z"].min())
    0.0
    """
    n, rng = _size(n), np.random.default_rng(seed)
    x, y = rng.uniform(-1, 1, (2, n))
    truth = np.maximum(0, 1 / 3 - np.hypot(x, y) / 2)
    errors = checks.non_negative("sigma", sigma) * rng.standard_normal(n)
    return pd.DataFrame({"x": x, "y": y, "z": truth + errors, "truth": truth})


def _size(n: int) -> int:
    n = checks.count("n", n, least=1)
    require_memory(_BYTES_PER_ROW * n, f"A sample of {n:,} rows", "Use fewer.")
    return n
