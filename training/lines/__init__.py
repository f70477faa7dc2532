"""Fit the network that weighs the lines of `separate`."""
