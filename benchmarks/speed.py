"""Each path beside a peer, timed in turn: `make bench`. Keep the machine otherwise idle."""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from algotom.prep import removal
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image
from skimage.restoration import denoise_nl_means

import refsep
from benchmarks import tools
from benchmarks.timing import seconds, side_by_side, table
from refsep import threads
from sample_data import fields, stacks
from sample_data.scenes import scene

MADE = scene("ripples", 2, period=5)
IMAGE = (MADE.image * 255 + np.random.default_rng(0).normal(0, 10, MADE.image.shape)).clip(0, 255).astype("u1")
TOP, LEFT = np.argwhere(MADE.mask)[0]
LITERAL = {"literal": True, "patch": 5, "epsilon": 0.1}


def box(rows: int, cols: int) -> tuple[int, ...]:
    return LEFT, TOP, cols, rows


def patches(rows: int, cols: int) -> np.ndarray:
    return sliding_window_view(np.pad(IMAGE.astype("f4") / 255, [(rows // 2,), (cols // 2,)], "reflect"), (rows, cols))


def numpy_pass(reduce: Callable[[np.ndarray], np.ndarray]) -> list[np.ndarray]:
    """The kernel to 400 references in float32 NumPy, a thousand pixels at a time."""
    view = patches(5, 5)
    marked = view[TOP : TOP + 20, LEFT : LEFT + 20].reshape(400, 25)
    bank = np.vstack([20 * marked.T, -10 * (marked**2).sum(1), np.full(400, -10, "f4")])
    results = []
    for rows in np.split(view, 256):
        points = rows.reshape(-1, 25)
        logs = np.column_stack([points, np.ones(len(points), "f4"), (points**2).sum(1)]) @ bank
        results.append(reduce(np.exp(logs.clip(-30, out=logs), out=logs)))
    return results


def numpy_diffuse() -> None:
    vectors = np.linalg.eigh(sum(numpy_pass(lambda kernel: kernel.T @ kernel)))[1][:, -8:].copy()
    numpy_pass(lambda kernel: kernel @ vectors)


def blas_projections() -> None:
    bank = np.ones((31 * 61, 25 * 9), "f4")
    for row in patches(31, 61):
        row.reshape(len(row), -1) @ bank


def opencv() -> None:
    cv2.fastNlMeansDenoising(IMAGE, None, 10, 7, 21)


JOBS = {
    "nlmeans, literal, 7 and 21": partial(refsep.nlmeans, IMAGE, literal=True, patch=7, window=21, epsilon=0.2),
    "nlmeans, default": partial(refsep.nlmeans, IMAGE),
    "nlmeans --refine": partial(refsep.nlmeans, IMAGE, refine=True),
    "nlf, 400 references": partial(refsep.nlf, IMAGE, box=box(20, 20), delta=0.008, **LITERAL),
    "nlf, the same with no threshold": partial(refsep.nlf, IMAGE, box=box(20, 20), delta=0, **LITERAL),
    "diffuse, 400 references": partial(refsep.diffuse, IMAGE, box=box(20, 20), delta=1e-5, eigenfunctions=8, **LITERAL),
    "pnlf, 31x61, K 25, 8 components": partial(
        refsep.pnlf, IMAGE, box=box(25, 40), literal=True, patch=(31, 61), clusters=25, components=8, delta=0
    ),
    "separate": partial(refsep.separate, IMAGE, box=box(32, 56)),
    "smooth, anisotropic": partial(refsep.smooth, IMAGE),
}
PEERS = {
    "nlmeans": ("OpenCV's NL-means", opencv),
    "nlf": ("blocked NumPy", partial(numpy_pass, lambda kernel: kernel @ np.ones((400, 2), "f4"))),
    "diffuse": ("blocked NumPy, two passes", numpy_diffuse),
    "pnlf": ("BLAS, projections alone", blas_projections),
    "separate": ("OpenCV's NL-means", opencv),
    "smooth": ("smooth, isotropic", partial(refsep.smooth, IMAGE, method="isotropic")),
}


def ratio(ours: float, theirs: float) -> str:
    return f"{theirs / ours:.1f}x as fast" if ours < theirs else f"{ours / theirs:.1f} times as long"


def in_process() -> Iterator[list[str]]:
    for name, job in JOBS.items():
        peer, work = PEERS[job.func.__name__]
        ours, theirs = side_by_side(job, work)
        two, one = side_by_side(partial(job, threads=2), partial(job, threads=1), 5)
        yield [name, f"{1e3 * ours:.0f}", peer, ratio(ours, theirs), f"{one / two:.1f}x"]


def destripers() -> Iterator[list[str]]:
    """Each at one setting. The gain is on the same image, so that speed is read beside quality."""
    scene = fields.made("sinogram", 0, 2048)
    logs, ours = np.log(scene.image).astype("f4"), partial(refsep.separate, scene.image.astype("f4"), box=scene.boxes)
    others: dict[str, Callable[[], np.ndarray]] = {
        "algotom's `remove_all_stripe`": lambda: removal.remove_all_stripe(logs),
        "algotom's wavelet filter": lambda: removal.remove_stripe_based_wavelet_fft(logs),
        "pystripe": lambda: next(tools.pystripe(logs - logs.max(), (64,))),
    }
    yield ["`separate`", f"{1e3 * side_by_side(ours, int, 3)[0]:.0f}", "", f"{scene.improvement(ours().residual):.1f}"]
    for name, work in others.items():
        mine, theirs = side_by_side(ours, work, 3)
        yield [name, f"{1e3 * theirs:.0f}", ratio(mine, theirs), f"{scene.improvement(np.exp(work())):.1f}"]


def scan(count: int, side: int) -> Iterator[list[str]]:
    """The serial share is that of a run on one thread which is spent before the first plane, in learning the mark."""
    scene = fields.made("sinogram", 0, side)
    planes = np.stack([np.roll(scene.image, 8 * k, 0) for k in range(count)]).astype("f4")
    ours = partial(refsep.separate, planes, box=scene.boxes, axes="ZYX")
    with ThreadPoolExecutor(threads.available()) as pool:
        mine, theirs = side_by_side(ours, lambda: list(pool.map(removal.remove_stripe_based_wavelet_fft, planes)), 3)
    two, one = side_by_side(partial(ours, threads=2), partial(ours, threads=1))
    serial = side_by_side(partial(ours, threads=1, lazy=True), int, 3)[0] / one
    scaling = f"{one / two:.1f}x; {serial:.0%} is serial"
    yield [
        f"separate, {count} sinograms of {side}x{side}",
        f"{1e3 * mine:.0f}",
        "algotom's wavelet filter",
        ratio(mine, theirs),
        scaling,
    ]


def dearer_modes() -> Iterator[list[str]]:
    fibres, rng = fields.made("fibres", 0, 1024), np.random.default_rng(0)
    flat = partial(refsep.separate, fibres.image, box=fibres.boxes)
    planes = partial(refsep.separate, stacks.curtains(rng, 12, 384).image, box=stacks.BOX)
    film = partial(refsep.separate, stacks.bundle(rng, 24, 384).image, box=stacks.BOX)
    noisy = (stacks.foam(rng, 12, 256) + rng.normal(0, 0.08, (12, 256, 256))).astype("f4")
    for name, ours, peer, theirs in [
        ("separate --follow, 1024x1024", partial(flat, follow=True), "without it", flat),
        ("separate --depth 5, 12x384x384", partial(planes, depth=5), "without it", planes),
        ("separate --fixed, 24x384x384", partial(film, fixed=True), "without it", film),
        (
            "nlmeans --depth 5, 12x256x256",
            partial(refsep.nlmeans, noisy, depth=5),
            "scikit-image in 3-D",
            partial(denoise_nl_means, noisy, 3, 3, 0.05, sigma=0.08),
        ),
    ]:
        mine, other = side_by_side(ours, theirs, 3)
        yield [name, f"{1e3 * mine:.0f}", peer, ratio(mine, other), ""]


def from_the_shell(folder: Path) -> Iterator[list[str]]:
    def process(*arguments: object, **environment: str) -> Callable[[], object]:
        line = [str(argument) for argument in arguments]
        return partial(subprocess.run, line, check=True, capture_output=True, cwd=folder, env=os.environ | environment)

    Image.fromarray(IMAGE).save(folder / "a.png")
    (folder / "one.py").write_text("import numba\nnumba.njit(cache=True)(lambda x: x + 1)(1)\n")
    command, kernel = Path(sys.executable).with_name("refsep"), process(sys.executable, "one.py")
    line = (command, "nlf", "a.png", "--box", ",".join(map(str, box(20, 20))))
    ours, theirs = side_by_side(process(*line), kernel)
    yield ["a whole `nlf` run", f"{1e3 * ours:.0f}", "loading one cached numba kernel", ratio(ours, theirs), ""]
    first = seconds(process(*line, NUMBA_CACHE_DIR=str(folder / "cold")))
    yield ["the first run ever", f"{1e3 * first:.0f}", "the same", ratio(first, theirs), ""]
    ours, theirs = side_by_side(process(command, "nlf", "--help"), process(sys.executable, "-c", "import click"))
    yield ["`--help`", f"{1e3 * ours:.0f}", "importing click", ratio(ours, theirs), ""]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        parts = in_process(), scan(16, 1024), scan(16, 2048), dearer_modes(), from_the_shell(Path(folder))
        rows = (row for part in parts for row in part)
        table(["Job, 512x512 unless stated", "ms", "Beside", "Ratio", "Second thread"], rows)
    table(["A sinogram of 2048x2048", "ms", "`separate` is", "Gain in dB"], destripers())


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
