"""One completion method per file. `estimator.py` has their interface, and `library.py` the list."""
