"""Seeded generators of images whose true pattern is known."""
