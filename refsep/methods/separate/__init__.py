"""Separation by the mark's spectrum."""
