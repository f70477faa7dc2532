"""Draw the paper's figures 2 to 10, by running each command that is shown: `make paper [BARBARA=FILE]`."""

import shlex
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from refsep.cli import exit_code
from sample_data import globe, stand_ins

DOCS, WORK = Path("docs").resolve(), Path("refsep-out/paper").resolve()
SIDE, BAR = 384, 20
BARBARA_MARK = (385, 222, 20, 20)
"""On the scarf of the standard 512x512 picture."""
HEAD = """# The paper's figures

`make paper` draws figures 2 to 10 of Haddad, Kushnir and Coifman's "Filtering via a Reference Set" on generated
stand-ins for its images, and leaves those in `refsep-out/paper/`, where the commands run. `make paper BARBARA=FILE`
also draws figures 3 to 6 there, on your copy of the standard 512x512 Barbara. Black is what δ discards.

**Where we differ.** The images are ours, and the marks are boxes of about the paper's sizes. A preset holds the
paper's parameters, and says which we had to choose. [Methods](methods.md#literal-mode) has our readings of the
equations. With no δ, as in figure 9 and on the right of figure 6, a patch that is like nothing in the mark still gets
its nearest texton. So edges and other layers show there, where the paper describes a smooth sketch.
"""


class Figure(NamedTuple):
    number: int
    image: str
    what: str
    presets: tuple[str, ...]
    shows_mark: bool = False


FIGURES = [
    Figure(3, "scarf", "The scarf is found, but not where it lies in shadow.", ("nlf", "diffuse"), True),
    Figure(4, "scarf", "Normalised patches find it in the shadow too.", ("nlf", "diffuse")),
    Figure(5, "scarf", "A lower δ lets in more of the like cloth.", ("nlf", "diffuse")),
    Figure(6, "scarf", "By projection; and with larger patches and no δ.", ("pnlf-left", "pnlf-right")),
    Figure(7, "section", "Small patches lose the level layers where others cross them.", ("nlf", "diffuse"), True),
    Figure(
        8, "section", "Other thresholds do not mend that.", ("nlf-top", "diffuse-top", "nlf-bottom", "diffuse-bottom")
    ),
    Figure(9, "section", "Large patches, projected on the textons, carry them across.", ("pnlf", "diffuse")),
]


def _run(line: str) -> str:
    if exit_code([*shlex.split(line)[1:], "--quiet"]):
        sys.exit(f"this failed: {line}")
    return line


def _panel(picture: Image.Image, title: str) -> Image.Image:
    panel = Image.new("RGB", (picture.width + 4, picture.height + BAR), "white")
    panel.paste(picture, (2, BAR))
    ImageDraw.Draw(panel).text((2, 2), title, "black", ImageFont.load_default(14))
    return panel


def _section(number: int, what: str, panels: list[Image.Image], lines: list[str], folder: Path) -> str:
    sheet = Image.fromarray(np.hstack(panels))
    sheet.thumbnail((3 * (SIDE + 4), 9999), Image.Resampling.LANCZOS)
    sheet.save(folder / f"figure{number}.jpg", quality=80, optimize=True)
    commands = "\n".join(lines)
    return f"## Figure {number}\n\n{what}\n\n![Figure {number}](paper/figure{number}.jpg)\n\n```text\n{commands}\n```\n"


def _filtered(figure: Figure, box: tuple[int, ...], folder: Path) -> str:
    name, lines, panels = figure.image, [], []
    if figure.shows_mark:
        marked = Image.open(f"{name}.png").convert("RGB")
        ImageDraw.Draw(marked).rectangle((*box[:2], box[0] + box[2], box[1] + box[3]), outline="orange", width=2)
        panels.append(_panel(marked, "the image and its mark"))
    for preset in figure.presets:
        options = f"--box {','.join(map(str, box))} --config configs/figure{figure.number}-{preset}.toml -o ."
        lines.append(_run(f"refsep {preset.split('-')[0]} {name}.png {options}"))
        panels.append(_panel(Image.open(f"{name}.pattern.png").convert("RGB"), preset))
    return _section(figure.number, figure.what, panels, lines, folder)


def _embedding(folder: Path) -> str:
    globe.main(Path())
    lines, panels = [], []
    for angle in ("longitude", "latitude"):
        lines.append(
            _run(f"refsep embed views.tif --config configs/globe.toml --color-by angles.csv --column {angle} -o .")
        )
        panels.append(_panel(Image.open("embedding.png").convert("RGB"), angle))
    return _section(2, "Views of a globe fall into the order of their two angles.", panels, lines, folder)


def _textons(folder: Path) -> str:
    box = ",".join(map(str, stand_ins.SECTION_MARK))
    line = _run(
        f"refsep pnlf section.png --box {box} --config configs/figure9-pnlf.toml --clusters 8 --save textons -o ."
    )
    return _section(
        10, "The centres of eight clusters.", [Image.open("section.textons.png").convert("RGB")], [line], folder
    )


def main(barbara: Path | None) -> None:
    shutil.copytree("configs", WORK / "configs", dirs_exist_ok=True)
    (folder := DOCS / "paper").mkdir(exist_ok=True)
    marks = {"scarf": stand_ins.SCARF_MARK, "section": stand_ins.SECTION_MARK}
    if barbara:
        try:
            picture = Image.open(barbara).convert("L")
        except OSError as error:
            sys.exit(f"{barbara} cannot be read: {error}")
        if picture.size != (512, 512):
            sys.exit(f"{barbara} is {picture.width}x{picture.height}, and the mark is for the standard 512x512 picture")
        picture.save(WORK / "barbara.png")
    with chdir(WORK):
        Image.fromarray(stand_ins.scarf()).save("scarf.png")
        Image.fromarray(stand_ins.section()).save("section.png")
        sections = [
            _embedding(folder),
            *(_filtered(each, marks[each.image], folder) for each in FIGURES),
            _textons(folder),
        ]
        for each in FIGURES if barbara else ():
            if each.image == "scarf":
                _filtered(each._replace(image="barbara"), BARBARA_MARK, WORK)
    (DOCS / "paper.md").write_text("\n".join([HEAD, *sections]), encoding="utf-8")
    print("Open docs/paper.md" + ", and refsep-out/paper/figure3.jpg to figure6.jpg" * bool(barbara))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
