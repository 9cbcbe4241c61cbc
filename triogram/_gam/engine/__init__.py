"""The fit of one linear predictor. Nothing here knows of a family."""
