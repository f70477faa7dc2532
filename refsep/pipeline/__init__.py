"""Runs any method on an image of any size: find its grey scale, learn, apply by tiles, and scale back."""
