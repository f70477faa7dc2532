"""Split an image into a marked pattern and a residual free of it."""

__version__ = "0.1.0"
