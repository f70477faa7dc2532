"""Measurements, each run as `python -m benchmarks.NAME`. Speeds are ratios of two sides timed in one run."""
