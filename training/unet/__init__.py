"""Fitting the U-Nets, one for each pattern whose look is known. Run `python -m training.unet --help`."""
