"""Benchmarks for asv. ``docs/performance.md`` says how to run them."""
