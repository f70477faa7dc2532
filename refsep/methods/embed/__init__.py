"""`embed` on a set of images: diffusion coordinates, learnt on a reference and extended by equation 13."""
