"""`triogram predict`."""

from __future__ import annotations

from argparse import Namespace

import pandas as pd

from triogram._cli import files
from triogram._errors import InputError
from triogram._io.tables import to_csv
from triogram._loading import load


def run(options: Namespace) -> None:
    """Predict, and print or write the table with its new columns."""
    files.require_outputs([options.output], [options.model, options.file])
    res, table = load(options.model), files.table(options)
    if not hasattr(res, "predict"):
        raise InputError(f"{options.model} holds a terrain, which does not predict from a table.")
    predicted = res.predict(table, extrapolate=options.extrapolate)
    if isinstance(predicted, pd.Series):
        predicted = predicted.to_frame("prediction")
    else:
        predicted = predicted.add_prefix("q" if predicted.columns.name == "q" else "prediction_")
    while predicted.columns.isin(table.columns).any():
        predicted = predicted.add_suffix("_new")
    text = files.as_json(predicted) + "\n" if options.json else to_csv(table.join(predicted))
    if options.output:
        files.write_text(options.output, text)
    else:
        print(text, end="")
