"""The paper's experiments: ``python -m asv_bench.experiments --help``."""
