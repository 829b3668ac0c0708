"""The ring term as an estimator, and the search for its smoothing and its reshape."""
