"""The plot of an embedding."""

import logging
from pathlib import Path

import numpy as np

from refsep.files import atomic, text

KINDS = 20
"""So many words get a colour each."""


def write_plot(path: Path, psi: np.ndarray, indices: np.ndarray, colours: tuple[str, list[str]] | None) -> None:
    from matplotlib.figure import Figure

    def plainly(label: str) -> str:
        return label.replace("$", r"\$")

    x, y = psi.T[:2] if psi.shape[1] > 1 else (np.arange(len(psi)), psi[:, 0])
    figure, size = Figure((7, 6), 120, layout="constrained"), float(np.clip(12000 / len(psi), 1, 30))
    axes = figure.subplots()
    axes.set(xlabel="psi1", ylabel="psi2") if psi.shape[1] > 1 else axes.set(xlabel="index", ylabel="psi1")
    title, cells = colours or ("", [""] * len(psi))
    try:
        values = text.numbers(cells)
    except ValueError as error:
        if sum(cell[:1].isdigit() for cell in set(cells)) > KINDS:
            logging.getLogger("refsep").warning(f"warning: {title} is coloured as words, not numbers: {error}")
        kinds, groups = np.unique(cells, return_inverse=True)
        for group, kind in enumerate(kinds[:KINDS]):
            axes.scatter(x[groups == group], y[groups == group], size, linewidths=0, label=plainly(f" {title}: {kind}"))
        axes.scatter(x[groups >= KINDS], y[groups >= KINDS], size, "0.6", linewidths=0)
    else:
        axes.scatter(x, y, size, "0.6" if colours else "C0", linewidths=0, label="images")
        if colours:
            figure.colorbar(axes.scatter(x, y, size, values, linewidths=0), label=plainly(title))
    if indices.size:
        axes.scatter(
            x[indices], y[indices], 1.6 * size, facecolors="none", edgecolors="k", linewidths=0.5, label="reference"
        )
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    with atomic.replacing(path) as draft:
        figure.savefig(draft, format="png")
