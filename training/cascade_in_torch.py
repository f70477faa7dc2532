"""The cascade in PyTorch, in which a new design takes a few lines. `python -m benchmarks.adjoint` times it."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from refsep.methods.separate.estimators.spectral import guide_images, mark_conditioning
from refsep.methods.separate.estimators.spectral.network import Network
from refsep.methods.separate.estimators.spectral.schedule import STEPS, Step, overhang
from refsep.methods.separate.estimators.spectral.stage import CROSS, POOLED, Spectrum
from refsep.methods.separate.signal.stft import full_plane, sine_window
from training.gradients import Example


def _around(energy: Tensor, step: int) -> Tensor:
    """The mean of 3x3 bins that lie a step apart. The rows beyond the half plane are mirrors of its own."""
    rows, cols = energy.shape[-2:]
    places = full_plane(np.arange(rows * cols).reshape(rows, cols)).take(range(-step, rows + step), 0, mode="wrap")
    tall = energy.flatten(-2)[..., torch.as_tensor(places)]
    down = tall[..., : -2 * step, :] + energy + tall[..., 2 * step :, :]
    return (down.roll(step, -1) + down + down.roll(-step, -1)) / 9


def _features(spectra: Tensor, mark: Spectrum) -> Tensor:
    """From (3, channels, windows, rows, cols) to (windows, bins, features), as `stage.features` orders them."""
    density, floor = torch.as_tensor(mark.density), torch.as_tensor(mark.floor)
    p, q, r = torch.view_as_real(spectra)
    pp, qq, rr, pr, qp, qr = ((a * b).sum((0, -1)) for a, b in ((p, p), (q, q), (r, r), (p, r), (q, p), (q, r)))
    pp, qq, rr = pp + floor, qq + floor, rr + floor
    near_pp, near_rr, near_pr = near = _around(torch.stack([pp, rr, pr]), 1)

    def level(energy: Tensor) -> Tensor:
        return (energy.log2() - density) / 8

    def agreement(product: Tensor, one: Tensor, other: Tensor) -> Tensor:
        return product * one.rsqrt() * other.rsqrt()

    own = level(pp), level(rr), agreement(pr, pp, rr), level(qq), agreement(qp, qq, pp), agreement(qr, qq, rr)
    wider = level(near_pp), level(near_rr), agreement(near_pr, near_pp, near_rr), *level(_around(near[:2], 2))
    return torch.stack([*own, *wider, level(near_pp + near_rr + CROSS * near_pr)], -1).flatten(1, 2)


def _corrections(
    images: Tensor, known: Tensor, index: int, layers: list[Tensor], table: tuple[Spectrum, np.ndarray]
) -> Tensor:
    """ΔP and ΔM from P, Q and R, as `stage.corrections` gives them."""
    (mark, conditioning), n, (rows, cols) = table, STEPS[index].size, known.shape
    top, left = (each + n // 2 for each in overhang(index, (0, 0)))
    more = left, n // 2 + -(left + cols) % (n // 2), top, n // 2 + -(top + rows) % (n // 2)
    wide, covered = (functional.pad(each, more) for each in (images, known))
    cut, present = (each.unfold(-2, n, n // 2).unfold(-2, n, n // 2).flatten(-4, -3) for each in (wide, covered))
    window = torch.as_tensor(np.outer(sine_window(n), sine_window(n)), dtype=torch.float32)
    spectra = torch.fft.rfftn(cut * window, dim=(-1, -2)) * (2 / n)
    x, given = _features(spectra, mark), torch.as_tensor(conditioning)
    pooled = torch.hstack([torch.as_tensor(mark.share).flatten() @ x, x.mean(1), 1 - present.mean((1, 2))[:, None]])
    hidden = (pooled @ layers[2][:POOLED])[:, None] + x @ layers[2][POOLED:]
    hidden = hidden + torch.hstack([(given @ layers[0]).relu(), given]) @ layers[1]
    for layer in layers[3:]:
        hidden = hidden.relu() @ layer[:-1] + layer[-1]
    gains = (hidden * (1 + hidden**2 / 4).rsqrt()).permute(2, 0, 1).reshape(2, 3, 1, *spectra.shape[2:])
    mixed = torch.fft.irfftn((gains * spectra).sum(1), (n, n), (-1, -2)) * (n / 2) * window
    added = functional.fold(mixed.flatten(-2).flatten(0, 1).mT, covered.shape, n, stride=n // 2)
    return added.reshape(2, -1, *covered.shape)[..., top : top + rows, left : left + cols]


def _guide(step: Step, pattern: Tensor, memory: Tensor, residual: Tensor, contrast: float) -> Tensor:
    if isinstance(step.guide, guide_images.Laplacian):
        out = torch.zeros_like(residual)
        for axis, ends in ((1, (0, 0, 1, 1)), (2, (1, 1))):
            gradient = residual.diff(dim=axis)
            gradient = gradient / (1 + (gradient**2).sum(0) / (step.guide.edge * contrast) ** 2)
            out = out - functional.pad(gradient, ends).diff(dim=axis)
        return out
    return pattern * residual * guide_images.SHADING_GAIN if step.guide else memory


def loss_and_gradient(networks: Network, example: Example) -> tuple[float, Network]:
    """As in `gradients`, but with an exact logarithm and root."""
    layers, tables = (
        [torch.tensor(each, requires_grad=True) for each in networks],
        mark_conditioning.tables(example.spectra, example.start is not None),
    )
    start = 0 * example.detail if example.start is None else example.start * example.reach
    parts = start, example.detail, example.known, example.reach, example.truth
    pattern, residual, known, reach, truth = (torch.tensor(np.array(each, "f4")) for each in parts)
    memory, contrast = torch.zeros_like(pattern), example.spectra.variance() ** 0.5 + 1e-9
    for index, step in enumerate(STEPS):
        images = torch.stack([pattern, _guide(step, pattern, memory, residual, contrast), residual])
        change, note = _corrections(images, known, index, [each[index] for each in layers], tables[step.size])
        pattern, memory, residual = pattern + change * reach, memory + note * reach, residual - change * known
    loss = ((((pattern - truth) * reach) ** 2).mean() + example.floor).log()
    return loss.item(), Network(*(each.numpy() for each in torch.autograd.grad(loss, layers)))
