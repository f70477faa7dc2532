"""Files as instruments and scanners hand them over, for the manual's jobs."""

from pathlib import Path

import h5py
import numpy as np
import segyio
import tifffile
from PIL import Image

from sample_data import printing, specimens, stacks
from sample_data.backdrops import painting

Rng = np.random.Generator


def scan(rng: Rng, side: int, rows: int) -> dict[str, np.ndarray]:
    """Projections, flats and darks, as counts; and the light that passes. The gains drift after the flats are taken."""
    light = specimens.sinogram(rng, side)[:, None] ** np.linspace(0.9, 1.1, rows)[:, None]
    beam, dark = 20000 * (1 + 0.05 * rng.normal(size=(rows, side))), 100 + 3 * rng.normal(size=(rows, side))
    seen = {"data": light * (1 + 0.015 * rng.normal(size=beam.shape)), "data_white": np.ones((6, 1, 1))}
    seen["data_dark"] = np.zeros((4, 1, 1))
    return {name: (dark + rng.poisson(beam * each)).round().astype("u2") for name, each in seen.items()} | {
        "light": light
    }


def write_scan(path: Path, arrays: dict[str, np.ndarray]) -> None:
    """In DXchange's layout."""
    with h5py.File(path, "w") as file:
        file["implements"], file["exchange/theta"] = "exchange", np.linspace(0, 180, len(arrays["data"]))
        for name in ("data", "data_white", "data_dark"):
            file.create_dataset(f"exchange/{name}", data=arrays[name], compression="gzip", shuffle=True)


def shots(rng: Rng, counts: tuple[int, ...], samples: int = 200) -> tuple[np.ndarray, np.ndarray]:
    """(time, trace) of shots from one end of a spread, with slow ground roll across their reflections; and without."""

    def ricker(delay: np.ndarray, width: float) -> np.ndarray:
        return (1 - 2 * (delay / width) ** 2) * np.exp(-((delay / width) ** 2))

    time, offset = np.arange(samples)[:, None], np.concatenate([np.arange(count) for count in counts])
    clean = rng.normal(0, 0.02, (samples, len(offset)))
    for start in rng.uniform(0.15, 0.9, 7) * samples:
        clean += rng.uniform(0.5, 1) * rng.choice([-1, 1]) * ricker(time - np.hypot(start, 0.8 * offset), 2.5)
    late = time - 2.6 * offset - 20
    return clean + 3 * np.sin(late / 2.2) * np.exp(-((late / 30) ** 2)), clean


def write_shots(path: Path, traces: np.ndarray, counts: tuple[int, ...]) -> None:
    spec, records = segyio.spec(), np.repeat(101 + np.arange(len(counts)), counts)
    spec.samples, spec.format, spec.tracecount = 4 * np.arange(len(traces)), 5, len(records)
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header({1: "SIMULATED SHOTS"})
        for k, record in enumerate(records.tolist()):
            file.header[k], file.trace[k] = {9: record, 115: len(traces), 117: 4000}, traces[:, k].astype("f4")


def write_all(folder: Path) -> None:
    write_scan(folder / "projections.h5", scan(np.random.default_rng(3), 192, 4))
    write_shots(folder / "shots.sgy", shots(np.random.default_rng(0), counts := (48, 48, 40))[0], counts)
    (folder / "slices").mkdir(exist_ok=True)
    for k, plane in enumerate(stacks.curtains(np.random.default_rng(0), 8, 128).image):
        tifffile.imwrite(
            folder / f"slices/z{k}.tif", (255 * plane).round().clip(0, 255).astype("u1"), compression="zlib"
        )
    scans = (
        printing.halftone(rng, painting(rng, 224)[: 224 - 32 * k], 5)[0]
        for k in (0, 1)
        for rng in [np.random.default_rng(k)]
    )
    first, second = (Image.fromarray((255 * each).round().clip(0, 255).astype("u1")) for each in scans)
    undated = {"creationDate": None, "modDate": None}
    first.save(folder / "pages.pdf", save_all=True, append_images=[second], resolution=600, quality=92, **undated)
