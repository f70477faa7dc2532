"""The denoisers, `nlmeans` and `smooth`."""
