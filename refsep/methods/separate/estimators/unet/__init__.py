"""Patterns whose look is known, whatever their spectrum: a screen's moire, a halftone, printed rules, and dashes.

Each has a small U-Net of its own, which `training/unet` fits on simulations of how that pattern arises. It works on the
pixels, so it can follow fringes of any breadth and direction. The mark gives it only the pattern's contrast and scale.

    image ──► `bands` ──► `network` ──► pattern
                             └──► `recognition` ──► the odds of its look, and its gain
"""
