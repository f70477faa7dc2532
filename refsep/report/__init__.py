"""`refsep report`: the few bad results among many, from their run logs.

rows      a row for each plane, the most doubtful first
panels    a plane's before, after and pattern
charts    gain and brightness against the plane
page      one file that holds them all
"""

import csv
from pathlib import Path

from refsep.errors import RefsepError
from refsep.files import atomic, text
from refsep.report import page, rows

COLUMNS = (
    "input",
    "plane",
    "expected_gain",
    "brightness_change",
    "warnings",
    "dataset",
    "cleaned",
    "log",
    "run_warnings",
)


def _write_table(path: Path, ranked: list[rows.Row]) -> None:
    with atomic.replacing(path) as draft, open(draft, "w", newline="", encoding="utf-8-sig", errors="replace") as file:
        table = csv.writer(file)
        table.writerow(COLUMNS)
        for row in ranked:
            texts = (
                " | ".join(row.warnings),
                row.dataset,
                row.cleaned.get("path", ""),
                row.run.name,
                " | ".join(row.run.warnings),
            )
            table.writerow([text.as_cell(row.input), row.plane, row.gain, row.brightness, *map(text.as_cell, texts)])


def write(folder: Path) -> tuple[list[rows.Row], list[str]]:
    """Gives the rows, the most doubtful first, and any warnings."""
    if not folder.is_dir():
        raise RefsepError(f"{folder} is no folder: name the one that -o named")
    found, warnings = rows.under(folder)
    if not found:
        raise RefsepError(f"{folder} holds no run log of an image: name the folder that -o named")
    ranked = sorted(found, key=lambda row: row.rank)
    atomic.sweep(folder)
    _write_table(folder / "report.csv", ranked)
    with atomic.replacing(folder / "report.html") as draft:
        draft.write_text(page.html(folder, found, ranked), "utf-8", "replace")
    return ranked, warnings
