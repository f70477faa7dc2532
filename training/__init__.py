"""Fits the weights of `separate` on generated scenes. It is not in the wheel. See docs/training.md."""
