"""Measurements behind docs/reference/benchmarks.md."""
