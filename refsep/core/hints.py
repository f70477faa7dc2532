"""Images made pixel by pixel, which tell a stage of the cascade what no window's spectrum shows."""

import numpy as np

SHADING_GAIN = 4.0


def shading(pattern: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """The pattern times the picture: what is missed of a pattern whose contrast follows the light."""
    return pattern * residual * np.float32(SHADING_GAIN)


def steps(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of each pixel that has a next one along the axis, and of that next one."""
    return (values[:, :-1], values[:, 1:]) if axis == 1 else (values[..., :-1], values[..., 1:])


def ripples(residual: np.ndarray, edge: float) -> np.ndarray:
    """The residual's Laplacian without its steps above `edge`: what is left beside an edge, less the edge."""
    out = np.zeros_like(residual)
    for axis in (1, 2):
        here, there = steps(residual, axis)
        step = here - there
        step /= 1 + np.einsum("cyx,cyx->yx", step, step) * np.float32(edge**-2)
        ours, theirs = steps(out, axis)
        ours += step
        theirs -= step
    return out
