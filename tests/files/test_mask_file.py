"""The same pixels are marked, whichever tool drew them."""

import json
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
from PIL import Image
from scipy import ndimage
from support import box_mask, log, painted, saved, striped

from refsep.files import images, mask_file

M = box_mask()
WHITE = M.astype("u1") * 255
CORNERS = [[10, 12], [40, 12], [40, 38], [10, 38]]
HOLE = [[20, 20], [25, 20], [25, 30], [20, 30]]


@pytest.fixture
def read(cli):
    def pieces(name, image=None, labels=False):
        picture = images.open_image(Path(saved("image.npy", striped() if image is None else image)))
        return mask_file.read(Path(name), picture, 0, labels)

    return pieces


def over(backdrop, paint):
    return np.where(
        M[..., None], np.uint8(paint), np.uint8(backdrop)[..., None] if np.ndim(backdrop) == 2 else np.uint8(backdrop)
    )


MASKS = {
    "zero and one.png": M.astype("u1"),
    "bilevel.png": M,
    "sixteen.png": M.astype("u2") * 300,
    "float.npy": M * 0.3,
    "labels.png": (M * (1 + (np.arange(72) > 20) * 200)).astype("u1"),
    "dark blue.png": over(0, [0, 0, 60]),
    "green on white.png": over(255, [0, 200, 0]),
    "black on clear.png": over([255, 255, 255, 0], [0, 0, 0, 255]),
    "faint on clear.png": over(0, [255, 0, 0, 90]),
    "opaque.png": over([0, 0, 0, 255], [255, 255, 255, 255]),
    "red over a copy.png": over(striped(), [255, 0, 0]),
    "white over a copy.png": over(striped(), [255])[..., 0],
    "red over a brightened copy.png": over(striped() // 2 + 99, [255, 0, 0]),
    "lossy.jpg": WHITE,
}


@pytest.mark.parametrize("name", MASKS)
def test_mask_images(read, name):
    assert np.array_equal(painted(read(saved(name, MASKS[name]))), M)


@pytest.mark.parametrize(
    ("name", "mask"),
    [
        ("soft.png", ndimage.gaussian_filter(WHITE, 1)),
        ("feathered.png", ndimage.gaussian_filter(WHITE, 3)),
        ("grey over a copy.png", over(striped(), [120])[..., 0]),
        ("red.jpg", over(0, [255, 0, 0])),
        ("copy.jpg", over(striped(), [255, 0, 0])),
    ],
)
def test_soft_edges_count_from_half(read, name, mask):
    assert (painted(read(saved(name, mask))) != M).sum() < (0.16 if name == "copy.jpg" else 0.08) * M.sum()


def test_paint_over_a_colour_or_a_deep_image(read):
    colour = striped(channels=3)
    assert np.array_equal(painted(read(saved("m.png", over(colour, [0, 255, 0])), colour)), M)
    assert np.array_equal(
        painted(read(saved("m.png", over(striped(), [255])[..., 0]), striped().astype("u2") * 257)), M
    )


def test_a_plain_mask_on_a_mostly_black_image_is_not_taken_for_a_copy(read):
    assert np.array_equal(painted(read(saved("m.png", WHITE), striped() * box_mask(x=50, width=9))), M)


def test_labels_are_named_by_number_index_or_colour(read):
    labels = (M + 2 * box_mask(x=50, width=9)).astype("u1")
    palette = Image.fromarray(labels).convert("P")
    palette.putpalette([0, 0, 0, 200, 0, 0, 0, 128, 0])
    palette.save("palette.png")
    palette.convert("RGB").save("colour.png")
    for name, want in [(saved("grey.png", labels), "1"), ("palette.png", "1"), ("colour.png", "c80000")]:
        found = {piece.label: piece for piece in read(name, labels=True)}
        assert len(found) == 2 and np.array_equal(painted([found[want]]), M)


def feature(name, *rings):
    return {
        "type": "Feature",
        "properties": {"classification": {"name": name}},
        "geometry": {"type": "Polygon", "coordinates": rings},
    }


NAPARI = "index,shape-type,vertex-index,axis-0,axis-1\n" + "".join(
    f"0,rectangle,{k},{y - 0.5},{x - 0.5}\n" for k, (x, y) in enumerate(CORNERS)
)
TEXTS = {
    "labelme.json": json.dumps(
        {"shapes": [{"label": "a", "shape_type": "rectangle", "points": CORNERS[2::-2]}]}, indent=1
    ),
    "qupath.geojson": json.dumps([feature("a", CORNERS)], indent=1),
    "napari.csv": NAPARI,
    "european.csv": NAPARI.replace(",", ";").replace(".", ","),
    "tabs.csv": "Shapes\n" + NAPARI.replace(",", "\t"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("name", TEXTS)
def test_region_files_in_any_encoding(read, name, encoding):
    Path(name).write_bytes(TEXTS[name].replace("\n", "\r\n\r\n").encode(encoding))
    assert np.array_equal(painted(read(name)), M)


def test_holes(read):
    want = M & ~box_mask(x=20, y=20, width=5, height=10)
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature("a", CORNERS, HOLE)]}))
    path = np.float32([n for ring in (CORNERS, HOLE) for n in (0, *ring[0], 1, *ring[1], 1, *ring[2], 1, *ring[3], 4)])
    roifile.ImagejRoi(
        roitype=roifile.ROI_TYPE.RECT, multi_coordinates=path, shape_roi_size=len(path), right=40, bottom=38
    ).tofile("a.roi")
    assert np.array_equal(painted(read("a.geojson")), want) and np.array_equal(painted(read("a.roi")), want)


def test_a_roi_set_keeps_names_shapes_and_slices(read):
    kind = roifile.ROI_TYPE
    rois = [
        roifile.ImagejRoi(roitype=kind.RECT, left=10, top=12, right=40, bottom=38, name="weave", position=3),
        roifile.ImagejRoi(roitype=kind.OVAL, left=30, top=10, right=70, bottom=50, name="spot"),
        roifile.ImagejRoi(roitype=kind.LINE, x1=3, y1=5, x2=22, y2=5, name="stroke"),
    ]
    roifile.roiwrite("RoiSet.zip", rois)
    weave, spot, stroke = read("RoiSet.zip", np.array([striped()] * 5))
    assert (weave.label, weave.plane, spot.plane) == ("weave", 2, 0) and np.array_equal(painted([weave]), M)
    assert spot.inside.sum() == pytest.approx(400 * np.pi, rel=0.01) and stroke.inside.shape == (1, 20)


def test_a_stack_is_learnt_where_it_was_marked(cli):
    stack = np.array([np.full((60, 72), 100, "u1"), striped()])
    tifffile.imwrite("a.tif", stack)
    tifffile.imwrite("m.tif", np.array([0 * WHITE, WHITE]))
    for mark in ("--mask m.tif", "--box 10,12,30,26 --plane 1"):
        assert "warning" not in cli(f"separate a.tif {mark}").said
        assert log("a")["mark"] == [{"label": "1", "pixels": 780, "box": [10, 12, 30, 26], "planes": [1]}]


def test_a_label_picks_one_region_and_cannot_steer_an_output(cli, refusal):
    names = ["../../up", "/root", "a b", "A_b"]
    features = [feature(name, (np.add(CORNERS, 3 * k)).tolist()) for k, name in enumerate(names)]
    Path("m.json").write_text(json.dumps(features))
    refusal(f"nlf {saved('a.png', striped())} --mask m.json --label other", "'other'", "'a b'")
    cli("nlf a.png --mask m.json --label 'a b' -o one")
    assert log("a", "one")["mark"][0]["box"] == [16, 18, 30, 26]
    cli("nlf a.png --mask m.json --each-label")
    written = {path.name for path in Path("refsep-out").glob("*pattern*")}
    assert written == {f"a.pattern-{name}.png" for name in ("_up", "_root", "a_b", "A_b-2")}


def test_black_on_white_is_warned_of_and_can_be_inverted(cli):
    line = f"nlf {saved('a.png', striped())} --mask {saved('m.png', 255 - WHITE)}"
    assert "--invert-mask" in cli(line).said
    assert "warning" not in cli(line, "--invert-mask").said and log("a")["mark"][0]["pixels"] == M.sum()


@pytest.mark.parametrize(
    ("name", "content", "word"),
    [
        ("m.json", '{"shapes": [', "JSON"),
        ("m.json", '{"cats": 3}', "GeoJSON"),
        ("m.json", '{"shapes": [], "imageWidth": 9, "imageHeight": 8}', "9x8"),
        ("m.json", '{"shapes": []}', "empty"),
        ("m.json", '{"shapes": [{"points": [[NaN, 1], [2, 2], [3, 9]]}]}', "finite"),
        ("m.json", '{"shapes": [{"points": [[900, 1], [920, 2], [930, 9]]}]}', "outside"),
        ("m.csv", "x,y\n1,2\n", "napari"),
        ("m.csv", NAPARI.replace("9.5", "nine"), "nine"),
        ("m.csv", NAPARI.replace("shape-type", "kind"), "shape-type"),
        ("m.roi", "Iout", "damaged"),
        ("m.roi", "text " * 20, "not an ImageJ ROI"),
    ],
)
def test_bad_region_files_are_named(refusal, name, content, word):
    Path(name).write_text(content)
    refusal(f"nlf {saved('a.png', striped())} --mask {name}", name, word)


def test_too_many_points(refusal, monkeypatch):
    monkeypatch.setattr("refsep.files.limits.MAX_POINTS", 3)
    Path("m.csv").write_text(NAPARI)
    refusal(f"nlf {saved('a.png', striped())} --mask m.csv", "limit is 3", "mask image")


@pytest.mark.parametrize(
    ("axes", "place", "plane"), [("ZCYX", "2,1", 2), ("ZCYX", "2", 2), ("TZCYX", "1,2,0", 5), ("TZCYX", "1,2", 5)]
)
def test_napari_may_give_the_channels_an_axis(cli, axes, place, plane):
    stack = np.tile(striped(), (2, 3, 2, 1, 1)[-len(axes) :])
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": axes})
    lines = ["index,shape-type,vertex-index," + ",".join(f"axis-{k}" for k in range(place.count(",") + 3))]
    lines += [f"0,polygon,{k},{place},{y},{x}" for k, (y, x) in enumerate([(5, 5), (5, 40), (40, 40), (40, 5)])]
    Path("m.csv").write_text("\n".join(lines))
    cli("nlf a.tif --mask m.csv")
    assert log("a")["mark"][0]["planes"] == [plane]
