"""Patterns whose look is known, though their spectrum changes from place to place: so far, a screen's moire.

Each has a small U-Net of its own, which `training/unet` fits on simulations of how that pattern arises. It works on the
pixels, so it can follow fringes of any breadth and direction. The mark gives it only the pattern's contrast and scale.

    image ──► `bands` ──► `network` ──► pattern
                             └──► `recognition` ──► the odds of its look, and its gain
"""
