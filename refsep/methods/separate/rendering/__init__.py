"""Rendering a fitted plane's patterns, tile by tile."""
