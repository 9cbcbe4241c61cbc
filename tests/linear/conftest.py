from pathlib import Path

import pandas as pd
import pytest
from statsmodels import datasets


@pytest.fixture
def engel():
    return datasets.engel.load_pandas().data


@pytest.fixture
def weighted():
    return pd.read_csv(Path(__file__).parents[1] / "data" / "rq" / "weighted.csv")
