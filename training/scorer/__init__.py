"""Fitting the scorer of `separate`: `pictures` and `patterns` make `scenes`, which give `examples` for `fitting`."""
