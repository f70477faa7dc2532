"""The papers' equations, dense and in float64. Images are (rows, cols, channels) from 0 to 1."""

import numpy as np

from refsep.methods.separate.estimators.spectral import guide_images, schedule, stage


def rescaled(image):
    image = np.atleast_3d(image).astype(float)
    return (image - image.min()) / (image.max() - image.min())


def patch_rows(image, shape):
    """One row for each pixel, channel by channel."""
    down, across = shape[0] // 2, shape[1] // 2
    wide = np.pad(image, [(down, down), (across, across), (0, 0)], "reflect")
    cut = (wide[y : y + shape[0], x : x + shape[1]] for y, x in np.ndindex(image.shape[:2]))
    return np.array([patch.transpose(2, 0, 1).ravel() for patch in cut])


def distances(a, b):
    return np.array([((b - row) ** 2).sum(1) for row in a])


def stochastic(logs):
    """Equation 2's rows, and their sums Z before they were normalised."""
    weights = np.exp(logs - logs.max(1, keepdims=True))
    return weights / weights.sum(1, keepdims=True), np.exp(logs).sum(1)


def covariance_rows(grey, shape):
    """The covariance matrix of the 3x3 patches around each pixel, flattened whole."""
    down, across = shape[0] // 2, shape[1] // 2
    wide = np.pad(grey, [(down + 1,) * 2, (across + 1,) * 2], "reflect")
    small = patch_rows(wide[..., None], (3, 3)).reshape(*wide.shape, 9)[1:-1, 1:-1]
    windows = (small[y : y + shape[0], x : x + shape[1]].reshape(-1, 9) for y, x in np.ndindex(grey.shape))
    return np.array([np.cov(window.T, bias=True).ravel() for window in windows])


def projections(points, clusters, components, epsilon, eta):
    """Equations 4 to 7: log a(i, l) before it is normalised, and every P_l(i)."""
    logs, projected = [], []
    for members in clusters:
        mean = members.mean(0)
        directions = np.linalg.eigh(np.cov(members.T))[1][:, ::-1][:, :components]
        on_tangent = mean + (points - mean) @ directions @ directions.T
        logs.append(-((points - mean) ** 2).sum(1) / eta - ((on_tangent - mean) ** 2).sum(1) / epsilon)
        projected.append(on_tangent)
    return np.array(logs).T, np.array(projected)


def extension(kernel, count):
    """Equations 10 to 13: ψ, d and λ."""
    graph = kernel.T @ kernel
    first = np.diag(1 / graph.sum(1))
    balanced = first @ graph @ first
    second = np.diag(balanced.sum(1) ** -0.5)
    values, vectors = np.linalg.eigh(second @ balanced @ second)
    values, phi = values[: -count - 1 : -1], second @ vectors[:, : -count - 1 : -1]
    density = (kernel @ first).sum(1)
    return kernel @ first @ phi / density[:, None] / np.sqrt(values), density, values


def diffused(kernel, values, count):
    """Equation 14, and d."""
    psi, density, _ = extension(kernel, count)
    return psi @ (psi.T * density**2) @ values, density


def guided(guide, pattern, residual, contrast):
    """A guide image. The Laplacian is minus the divergence of the damped gradients."""
    if not isinstance(guide, guide_images.Laplacian):
        return pattern * residual * guide_images.SHADING_GAIN
    gradients = {axis: np.diff(residual, axis=axis) for axis in (1, 2)}
    fluxes = {axis: each / (1 + (each**2).sum(0) / (guide.edge * contrast) ** 2) for axis, each in gradients.items()}
    return -sum(np.diff(each, axis=axis, prepend=0, append=0) for axis, each in fluxes.items())


def cascaded(detail, known, plan, origin=(0, 0), using=stage.ROUGH, reach=None, start=0, states=None):
    """The iteration of `separate`, on (channels, rows, cols). The pattern lives within `reach`, and has its `start`.

    It goes on from the last of any `states`, a list of P, M and R after each stage, and adds to them.
    """
    reach, states = known if reach is None else reach, [] if states is None else states
    first = start * reach + 0 * detail.astype(float), np.zeros(detail.shape), detail
    for index, step in [*enumerate(schedule.STEPS)][len(states) :]:
        pattern, memory, residual = states[-1] if states else first
        second = guided(step.guide, pattern, residual, plan.contrast) if step.guide else memory
        images, overhang = np.array([pattern, second, residual]), schedule.overhang(index, origin)
        changes = stage.corrections(images, known, overhang, plan.stages[index], using) * reach
        states.append((pattern + changes[0], memory + changes[1], residual - changes[0] * known))
    return states[-1][0]
