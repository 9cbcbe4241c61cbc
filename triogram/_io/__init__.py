"""Tables, rasters and the archive of a saved model, as plain arrays and frames."""
