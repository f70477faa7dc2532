"""What a job works on: a file's image, its gathers or a volume of slices, with its flat fields and its marks."""

from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from refsep.batch import inputs
from refsep.batch.inputs import Input, for_image
from refsep.engine.model import Model
from refsep.engine.tiles import Box, Canvas, Mapper, Scale
from refsep.errors import OtherRank, RefsepError
from refsep.files import gathers, images, mask_file, regions, volumes
from refsep.files.failures import reading
from refsep.files.picture import Picture
from refsep.marks.assembly import assembled, doubts, to_confine, to_keep
from refsep.marks.pieces import EVERY_PLANE, Marks, Piece
from refsep.pipeline import flat_field, learning
from refsep.pipeline.applying import Block
from refsep.pipeline.flat_field import Fields
from refsep.request import Request, listed, run_options
from refsep.threads import spread

OLD_MODEL = (
    "the model was learnt on uncorrected counts, so this scan's flat fields are not used, and a reconstruction "
    "may print their pattern back in: learn it again, or say --no-flat"
)


@dataclass
class Subject:
    request: Request
    """With what a model remembers, and with a plane for the mark that holds data."""
    picture: Picture
    file: Picture
    """The outputs are like this one. It is the same, but under `--gather`."""
    fields: Fields | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def canvas(self, plane: int, mapper: Mapper = spread) -> Canvas:
        return Canvas(self.picture, plane, Scale(0, 1), self.request.tile, mapper, run=self.picture.axes.run)

    def in_the_file(self, block: Block) -> Block | None:
        """A gather's block, at its place among all the traces."""
        if self.picture is self.file:
            return block
        start, stop = self.picture.metadata["starts"][block.plane : block.plane + 2].tolist()
        if (cols := min(block.box.cols, stop - start - block.box.left)) <= 0:
            return None
        maps = tuple({name: values[:, :cols] for name, values in named.items()} for named in block.maps)
        box = Box(block.box.top, start + block.box.left, block.box.rows, cols)
        return Block(
            0, box, tuple(each[:, :cols] for each in block.patterns), block.residual[:, :cols], maps, block.tally
        )


def _picture(each: Input, axes: str | None, dataset: str | None) -> Picture:
    if each.slices:
        return volumes.open_volume(each.path, volumes.in_order(each.slices), axes, dataset)
    return images.open_image(each.path, axes, dataset)


def opened(request: Request, each: Input, saved: Model | None = None) -> Subject:
    axes, notes = request.axes, list[str]()
    if not (axes or request.gather) and saved and saved.reading.axes:
        try:
            file = _picture(each, axes := saved.reading.axes, request.dataset)
            notes = [f"it is read as {axes}, as its model was learnt; --axes says otherwise"]
        except OtherRank:
            file = _picture(each, axes := None, request.dataset)
            learning.require_axes(saved, file.axes)
    else:
        file = _picture(each, axes, request.dataset)
    key = request.gather or (saved.reading.gather if saved and not axes and file.format in ("sgy", "su") else None)
    picture = gathers.of(file, key) if key else file
    subject = Subject(replace(request, axes=axes, gather=key), picture, file, None, [*picture.warnings], notes)
    if "flat" in run_options(request.command):
        _find_fields(subject, each, saved)
    return subject


def _field(option: str, name: str, subject: Subject, each: Input) -> np.ndarray:
    """From a file, or from a folder of frames."""
    path, request = for_image(name, each.path), subject.request
    try:
        members = inputs.expanded([str(path)], Request(request.command))[0]
        several = volumes.open_volume(path, [one.path for one in members]) if members and members[0].listed else None
        frames = several or images.open_image(path)
    except RefsepError as error:
        raise RefsepError(f"{option} {path}: {error}") from error
    with reading(f"{option} {path}"):
        return flat_field.averaged(frames.array, subject.picture.axes, f"{option} {path}", frames.calibrated)


def has_fields(picture: Picture) -> bool:
    if picture.format != "h5" or "slices" in picture.metadata:
        return False
    from refsep.files.formats import hdf5_fields

    with reading():
        return hdf5_fields.frames(picture).flat is not None


def _find_fields(subject: Subject, each: Input, saved: Model | None) -> None:
    """Those that are given, or else the scan's own."""
    request, picture, axes = subject.request, subject.picture, subject.picture.axes
    given = {name: getattr(request, name) for name in ("flat", "dark")}
    found = {
        name: _field(f"--{name}", value, subject, each) if isinstance(value, str) else value
        for name, value in given.items()
    }
    passing = None
    if picture.format == "h5" and not (request.no_flat or each.slices):
        from refsep.files.formats import hdf5_fields

        with reading():
            own = hdf5_fields.frames(picture)
        if own.flat is not None and saved and saved.reading.corrected != "flat" and request.flat is None:
            subject.warnings.append(OLD_MODEL)
        elif own.flat is not None or request.flat:
            try:
                wanted = {
                    name: frames for name in found if found[name] is None and (frames := getattr(own, name)) is not None
                }
                with reading():
                    found |= {
                        name: flat_field.averaged(frames, axes, f"its {name} field", picture.calibrated)
                        for name, frames in wanted.items()
                    }
                Fields(axes, np.array(0 if found["dark"] is None else found["dark"]), found["flat"]).in_units(0)
            except RefsepError as error:
                found = {name: None if value is None else found[name] for name, value in given.items()}
                subject.warnings.append(f"its own fields are not used, as {str(error).partition(':')[0]}")
            if own.keys is not None:
                passing = (own.keys != hdf5_fields.PROJECTION).reshape(-1, 1, 1)
                if "plane" not in request.given and not axes.across_frames:
                    subject.request = replace(request, plane=int(passing.argmin()))
    if any(value is not None for value in found.values()):
        subject.fields = Fields(
            axes, np.array(0 if found["dark"] is None else found["dark"], float), found["flat"], passing
        )
        subject.fields.in_units(0)


def _pieces(
    option: str, request: Request, picture: Picture, plane: int, labels: bool = False
) -> tuple[list[Piece], str]:
    """Those of the files that an option names; and the name of one that is empty, or else of them all."""
    pieces_by_file = {}
    for path in map(partial(for_image, image=picture.path), listed(getattr(request, option))):
        try:
            pieces_by_file[str(path)] = mask_file.read(path, picture, min(plane, picture.shape[0] - 1), labels)
        except RefsepError as error:
            raise RefsepError(f"{'--' * (option != 'mask')}{option} {path}: {error}") from error
        if not pieces_by_file[str(path)] and not (request.invert_mask and option == "mask"):
            return [], str(path)
    return [piece for pieces in pieces_by_file.values() for piece in pieces], " with ".join(pieces_by_file)


def marks(request: Request, picture: Picture) -> tuple[Marks, list[str]]:
    """With any warnings."""
    pieces, name = _pieces("mask", request, picture, request.plane, bool(request.label or request.each_label))
    mark, remarks = assembled(pieces, request, picture.shape, name)
    pieces, name = _pieces("keep", request, picture, request.plane)
    keep = to_keep(pieces, request, picture.shape, name)
    pieces, name = _pieces("within", request, picture, EVERY_PLANE)
    # Regions that were drawn while one plane was shown say which that was, and are meant for all.
    drawn = all(Path(each).suffix.lower() in regions.SUFFIXES for each in listed(request.within))
    within = to_confine(pieces, request, picture.shape, name, not drawn or len({each.plane for each in pieces}) > 1)
    return Marks(mark, keep, within=within), remarks + doubts(mark, request, picture.shape)
