"""Fit the networks of `separate`'s cascade: `python -m benchmarks.training`."""
