"""The entries, in shards, and the sums over them that solvers ask for."""
