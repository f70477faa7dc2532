"""Whole jobs: flat fields, folders of slices, documents, gathers and regions."""

import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pikepdf
import pydicom
import pypdfium2
import pytest
import segyio
import tifffile
import zarr
from astropy.io import fits
from PIL import Image
from support import BLUR, BOX, COPY, ROOT, X, Y, as_read, box_mask, log, opened, part, picture, saved, striped, wave

import refsep
from refsep.batch import slices
from refsep.engine.axes import Axes
from refsep.pipeline import flat_field
from sample_data import instrument_files

SCAN = instrument_files.scan(np.random.default_rng(1), 128, 2)
SINOGRAMS = "--axes YZX --kind columns"
VOLUME = np.array([striped(seed=seed) for seed in range(12)])


def stripes_left(counts):
    """After the scan's own fields, as a share of those in the raw scan."""
    flat, dark = (SCAN[name].mean(0) for name in ("data_white", "data_dark"))
    ours, raw = (
        np.diff(np.log((each - dark) / (flat - dark) / SCAN["light"]).mean(0)).std() for each in (counts, SCAN["data"])
    )
    return ours / raw


def test_a_scan_s_own_fields_are_used_and_a_model_remembers_them_and_its_axes(cli):
    instrument_files.write_scan("a.h5", SCAN)
    cli(f"separate a.h5 {SINOGRAMS} --save-model m.npz")
    with h5py.File("refsep-out/a.residual.h5") as file:
        cleaned = file["exchange/data"][:]
        assert stripes_left(cleaned) < 0.3 and np.array_equal(file["exchange/data_white"], SCAN["data_white"])
    assert log("a")["reading"] == {"axes": "YZX", "corrected": "flat"} and log("a")["parameters"]["range"][1] > 1e4
    assert "read as YZX" in cli("separate a.h5 --model m.npz -o again").said
    assert abs(as_read("again/a.residual.h5") - cleaned).max() <= 1
    assert "give --flat" in cli(f"separate {saved('b.npy', SCAN['data'])} --model m.npz").said
    cli(f"separate {saved('c.npy', np.stack([SCAN['data']] * 2))} --model m.npz", check=False).refused("--axes YZX")
    cli(f"separate a.h5 {SINOGRAMS} --no-flat --save-model raw.npz")
    assert stripes_left(raw := as_read("refsep-out/a.residual.h5")) > 1
    assert "learn it again" in cli("separate a.h5 --model raw.npz").said
    assert abs(as_read("refsep-out/a.residual.h5") - raw).max() <= 1


def test_nxtomo_s_flats_and_darks_pass_through(cli):
    frames = np.concatenate([SCAN["data_dark"], SCAN["data_white"][:3], SCAN["data"], SCAN["data_white"][3:]])
    keys = np.repeat([2, 1, 0, 1], [4, 3, 128, 3])
    with h5py.File("a.nxs", "w") as file:
        file["entry/instrument/detector/data"], file["entry/instrument/detector/image_key"] = frames, keys
    cli(f"separate a.nxs {SINOGRAMS}")
    cleaned = as_read("refsep-out/a.residual.nxs")
    assert np.array_equal(cleaned[keys > 0], frames[keys > 0]) and stripes_left(cleaned[keys == 0]) < 0.3


def test_fields_from_files_folders_and_arrays_agree(cli, refusal):
    files = {name: saved(f"{name}.npy", SCAN[name]) for name in ("data", "data_white", "data_dark")}
    refusal(
        f"separate data.npy {SINOGRAMS} --flat {saved('b.npy', SCAN['data_white'][..., 1:])}", "6x2x127", "128x2x128"
    )
    refusal(f"separate data.npy {SINOGRAMS} --flat data_dark.npy --dark data_white.npy", "wrong way round")
    for k, frame in enumerate(SCAN["data_white"]):
        saved(f"flats/{k}.npy", frame)
    wanted = refsep.separate(SCAN["data"], kind="columns", axes="YZX", flat=SCAN["data_white"], dark=SCAN["data_dark"])
    assert stripes_left(wanted.residual) < 0.3
    for flat in (files["data_white"], "flats"):
        cli(f"separate data.npy {SINOGRAMS} --flat {flat} --dark data_dark.npy")
        np.testing.assert_allclose(part("data", "residual"), wanted.residual, atol=0.05)
    cli("separate --config refsep-out/data.run.json -o again")
    np.testing.assert_allclose(part("data", "residual", "again"), wanted.residual, atol=0.05)


def test_fields_that_do_not_fit_are_skipped(cli):
    instrument_files.write_scan("a.h5", SCAN | {"data_white": SCAN["data_white"][..., :99]})
    assert (
        "its own fields are not used" in cli(f"separate a.h5 {SINOGRAMS}").said
        and "corrected" not in log("a")["reading"]
    )


def test_fills_and_dead_pixels_stay_in_the_input_s_units():
    flat = 900 + 50 * np.cos(X * Y)
    flat[50, 60], image = 0, 100 + (picture() + 0.05 * wave()) * (flat - 100)
    image[90:99, 20:30] = -5
    result = refsep.separate(image, box=(6, 6, 60, 60), flat=flat, dark=100, nodata=-5, range=(100, 900))
    assert result.pattern[50, 60] == 0 and (result.residual[90:99, 20:30] == -5).all()
    assert result.parameters["range"] == pytest.approx((100, 900)) and np.allclose(
        result.pattern + result.residual, image
    )
    assert np.median(abs((result.residual - 100) / (flat - 100) - picture())) < 0.003


@pytest.mark.parametrize(
    ("letters", "shape", "frames", "along"),
    [
        ("YX", (8, 9), (8, 9), None),
        ("YX", (8, 9), (3, 8, 9), 0),
        ("YX", (8, 9), (9,), None),
        ("YXC", (8, 9, 3), (8, 9, 3), None),
        ("ZYX", (5, 8, 9), (5, 8, 9), 0),
        ("ZYX", (5, 8, 9), (5, 2, 9), 1),
        ("YXT", (8, 9, 5), (8, 9, 2), 2),
        ("TZYX", (2, 5, 8, 9), (3, 8, 9), 0),
        ("YZX", (5, 8, 9), (8, 9), None),
        ("YZX", (5, 8, 9), (5, 8, 9), 0),
    ],
)
def test_frames_are_averaged_along_their_own_axis(letters, shape, frames, along):
    values = np.random.default_rng(0).random(frames)
    mean = flat_field.averaged(values, Axes(letters, shape), "it")
    wanted = values if along is None else values.mean(along, keepdims=True)
    np.testing.assert_allclose(
        np.broadcast_to(mean, shape), np.broadcast_to(wanted.reshape(wanted.shape[-len(shape) :]), shape)
    )


@pytest.mark.parametrize("depth", [1, 3])
def test_removing_a_bold_gain_keeps_the_total_light(depth):
    gains = np.exp(0.45 * np.random.default_rng(0).normal(size=(3, 160, 1)))
    stack = 100 + 900 * np.array([picture(k) for k in range(3)]) * gains / gains.mean(1, keepdims=True)
    cleaned = refsep.separate(stack, kind="rows", dark=100, depth=depth).residual
    assert abs((cleaned - 100).sum((1, 2)) / (stack - 100).sum((1, 2)) - 1).max() < 0.005


def folder_of(volume=VOLUME, suffix="png"):
    return [saved(f"in/z{k}.{suffix}", plane) for k, plane in enumerate(volume)]


@pytest.mark.parametrize(
    "line", [f"separate {BOX} --plane 10 --depth 3", f"nlf {BOX} --tile 40 --save score", "nlmeans --depth 3"]
)
def test_a_folder_of_slices_gives_what_one_file_would(cli, line):
    names = folder_of()
    cli(f"{line} {saved('a.npy', VOLUME)}")
    for given, name in (("in", "in"), (" ".join(sorted(names)), "z")):
        cli(f"{line} {given} --stack --format npy -o {name}-out")
        np.testing.assert_allclose([part(f"z{k}", folder=f"{name}-out") for k in range(12)], part("a"), atol=1e-3)
        assert log(name, f"{name}-out")["findings"] == log("a")["findings"]


def test_projections_in_separate_files(cli, monkeypatch):
    monkeypatch.setattr("refsep.files.limits.STREAM_BYTES", 0)
    folder_of(SCAN["data"], "npy")
    line = f"separate {SINOGRAMS} --flat {saved('flat.npy', SCAN['data_white'])} --dark 100"
    cli(f"{line} in --stack"), cli(f"{line} {saved('a.npy', SCAN['data'])}")
    np.testing.assert_allclose([part(f"z{k}") for k in range(128)], part("a"), atol=0.05)
    assert not [*Path("refsep-out").glob(".*")]


@pytest.mark.parametrize("line", [f"separate {BOX}", f"nlf {BOX}", "nlmeans"])
def test_a_stack_that_was_stopped_goes_on(cli, monkeypatch, line):
    folder_of(VOLUME[:6])
    cli(f"{line} in --stack --cleaned-only -o whole")
    add, line = slices.Journal.add, f"{line} in --stack --cleaned-only --skip-existing"
    with monkeypatch.context() as patch:
        patch.setattr(slices.Journal, "add", lambda self, entry: add(self, entry) if entry["plane"] < 3 else 1 / 0)
        assert cli(line, check=False).code == 1
    Path("refsep-out/z1.png").write_bytes(b"")
    times = [os.stat(f"refsep-out/z{k}.png").st_mtime_ns for k in range(3)]
    assert "1 done" in cli(line).said and "1 skipped" in cli(line).said
    assert [os.stat(f"refsep-out/z{k}.png").st_mtime_ns == times[k] for k in range(3)] == [True, False, True]
    assert sorted(os.listdir("refsep-out")) == ["logs", *(f"z{k}.png" for k in range(6))]
    assert all(np.array_equal(opened(f"refsep-out/z{k}.png"), opened(f"whole/z{k}.png")) for k in range(6))
    assert log("in", "refsep-out/logs")["findings"] == log("in", "whole/logs")["findings"]


def test_what_is_no_volume_is_refused(refusal):
    folder_of(VOLUME[:3])
    refusal(f"{COPY} in --cleaned-only -o in", "is read by this run")
    saved("in/z3.png", VOLUME[0, 1:])
    refusal(f"{COPY} in --stack", "z3.png is 72x59, and z0.png is 72x60")
    refusal(f"{COPY} in/z0.png {saved('b.npy', VOLUME)} --stack", "12 planes")
    refusal(f"{COPY} in --stack --all-datasets", "do not go together")


def test_dicom_slices_go_by_their_position(cli):
    Path("in").mkdir()
    for name, place in zip("abc", (5, -10, 0), strict=True):
        data = pydicom.Dataset()
        data.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
        data.set_pixel_data(VOLUME[0], "MONOCHROME2", 8)
        data.update({"ImagePositionPatient": [9, place, 1], "ImageOrientationPatient": [1, 0, 0, 0, 0, -1]})
        data.save_as(f"in/{name}.dcm", enforce_file_format=True)
    cli(f"{COPY} in --stack")
    assert [each["path"] for each in log("in")["inputs"]] == ["in/b.dcm", "in/c.dcm", "in/a.dcm"]


def test_cleaned_only_mirrors_folders_and_keeps_all_else_in_logs(cli):
    saved("in/a.png", VOLUME[0]), saved("in/deep/b.png", VOLUME[1])
    cli(line := f"nlf in -r {BOX} --cleaned-only --save preview --skip-existing")
    written = {path.relative_to("refsep-out").as_posix() for path in Path("refsep-out").rglob("*.*")}
    assert written == {
        "a.png",
        "deep/b.png",
        *(f"logs/{stem}.{end}" for stem in ("a", "deep/b") for end in ("run.json", "preview.png")),
    }
    assert "2 skipped" in cli(line).said


@pytest.mark.parametrize("version", [2, 3])
def test_a_pyramid_comes_out_as_a_pyramid(cli, version):
    volume, levels = VOLUME[:4, :59], [{"path": f"s{k}"} for k in range(3)]
    scales = {"multiscales": [{"axes": [{"name": each} for each in "zyx"], "datasets": levels}]}
    group = zarr.create_group("a.zarr", zarr_format=version, attributes=scales if version == 2 else {"ome": scales})
    for k, shape in enumerate([volume.shape, (4, 29, 36), (2, 15, 18)]):
        group.create_array(f"s{k}", shape=shape, dtype="u1")
    group["s0"][:] = volume
    cli(f"{COPY} a.zarr")
    made = zarr.open_group("refsep-out/a.pattern.zarr", mode="r")
    assert [each["path"] for each in made.attrs.get("ome", made.attrs)["multiscales"][0]["datasets"]] == ["0", "1", "2"]
    np.testing.assert_allclose(made["1"][:], volume[:, :58].reshape(4, 29, 2, 36, 2).mean((2, 4)), atol=0.5)
    np.testing.assert_allclose(made["2"][:, :14], volume[:, :56].reshape(2, 2, 14, 4, 18, 4).mean((1, 3, 5)), atol=1)


PAGES = [VOLUME[0], striped(50, 64, 3), VOLUME[1]]


def test_a_tiff_of_pages_keeps_their_order_and_sizes(cli):
    first, *others = map(Image.fromarray, PAGES)
    first.save("a.tif", save_all=True, append_images=others, dpi=(300, 300), compression="tiff_lzw")
    cli(line := f"{COPY} a.tif --all-datasets --skip-existing --save preview")
    with tifffile.TiffFile("refsep-out/a.pattern.tif") as file:
        assert all(
            np.array_equal(page.asarray(), wanted) and page.resolution == (300, 300)
            for page, wanted in zip(file.pages, PAGES, strict=True)
        )
    assert [each["dataset"] for each in log("a")["datasets"]] == ["page 1", "page 2", "page 3"]
    assert "1 skipped" in cli(line).said and Path("refsep-out/a-2.preview.png").exists()
    cli("nlf a.tif --all-datasets --box 65,5,7,50 -o none", check=False).refused("page 2: --box")
    assert not [*Path("none").iterdir()]


@pytest.mark.parametrize("turn", [0, 90])
@pytest.mark.parametrize("matrix", ["72 0 0 60 0 0", "0 -60 72 0 0 60", "-72 0 0 60 72 0"])
def test_a_pdf_keeps_its_text_and_its_other_pages(cli, turn, matrix):
    with pikepdf.new() as document:
        font = {"/F": {"/Type": pikepdf.Name.Font, "/Subtype": pikepdf.Name.Type1, "/BaseFont": pikepdf.Name.Helvetica}}
        scan = striped(72, 60) if matrix[0] == "0" else VOLUME[0]
        grey = {"Subtype": pikepdf.Name.Image, "ColorSpace": pikepdf.Name.DeviceGray, "BitsPerComponent": 8}
        image = document.make_stream(scan.tobytes(), Width=scan.shape[1], Height=len(scan), **grey)
        for drawing, mode in [(f"{matrix} cm /I Do", 3), ("", 0), (f"{matrix} cm /I Do", 0)]:
            page = document.add_blank_page(page_size=(72, 60))
            page.Resources, page.Rotate = pikepdf.Dictionary(XObject={"/I": image}, Font=font), turn
            page.Contents = document.make_stream(
                f"q {drawing} Q 0.5 0 0 0.5 0 0 cm q BT /F 28 Tf {mode} Tr 8 20 Td (Word) Tj ET".encode()
            )
        document.docinfo["/Title"] = "Minutes"
        document.save("a.pdf")
    cli(f"{BLUR} a.pdf --all-datasets")
    before, after = (pypdfium2.PdfDocument(name) for name in ("a.pdf", "refsep-out/a.pattern.pdf"))
    assert after.get_metadata_dict()["Title"] == "Minutes" and [page.get_size() for page in after] == [
        page.get_size() for page in before
    ]
    assert [page.get_textpage().get_text_range() for page in after] == ["Word"] * 3
    for k, page in enumerate(after):
        was, now = (np.asarray(each.render().to_pil().convert("L")) for each in (before[k], page))
        # Type is drawn a little differently when it is turned.
        was = as_read("a.pdf", dataset="3") if k == 2 else was
        assert abs(now - (was if k == 1 else refsep.smooth(was, method="box", window=3).pattern)).max() <= 1
    assert np.array_equal(as_read("refsep-out/a.pattern.pdf", dataset="1"), after[0].render().to_pil().convert("L"))


def test_other_containers_give_an_output_for_each_image(cli):
    parts = [fits.ImageHDU(plane, name=name, ver=k) for k, plane in enumerate(VOLUME[:2], 1) for name in ("SCI", "ERR")]
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto("a.fits")
    assert "3 done" in cli(f"{COPY} a.fits {saved('b.png', VOLUME[0])} --all-datasets").said
    assert (
        np.array_equal(fits.getdata("refsep-out/a-SCI_2.pattern.fits"), VOLUME[1])
        and Path("refsep-out/b.pattern.png").exists()
    )
    assert "warning" not in cli(f"{COPY} a.fits --dataset SCI,1").said + cli(f"{COPY} a.fits --dataset 1").said
    assert "SCI,1 has been replaced by that of SCI,2" in cli(f"{COPY} a.fits --dataset SCI,2").said


@pytest.mark.parametrize("key", ["FieldRecord", "fldr", "9"])
def test_each_gather_is_a_plane_of_its_own_length(cli, key):
    traces, _ = instrument_files.shots(np.random.default_rng(0), counts := (30, 48, 20), 80)
    instrument_files.write_shots("a.sgy", traces, counts)
    cli(f"{BLUR} a.sgy --gather {key} --tile 25")
    with segyio.open("refsep-out/a.pattern.sgy", ignore_geometry=True) as file:
        got, records = file.trace.raw[:].T, file.attributes(9)[:]
    assert records.tolist() == np.repeat([101, 102, 103], counts).tolist() and log("a")["reading"]["gathers"] == [
        101,
        102,
        103,
    ]
    for shot, own in zip(np.split(traces, [30, 78], 1), np.split(got, [30, 78], 1), strict=True):
        np.testing.assert_allclose(own[:, :-1], refsep.smooth(shot, method="box", window=3).pattern[:, :-1], atol=1e-4)


def test_ground_roll_goes_shot_by_shot_under_a_model_too(cli, refusal):
    traces, clean = instrument_files.shots(np.random.default_rng(0), counts := (48, 48, 40))
    instrument_files.write_shots("a.sgy", traces, counts)
    refusal(f"{COPY} a.sgy --gather Shot", "--gather Shot", "FieldRecord")
    refusal(f"{COPY} {saved('b.png', VOLUME[0])} --gather CDP", "no trace headers")
    cli("separate a.sgy --gather FieldRecord --box 14,50,24,80 --format npy --save-model m.npz")
    assert np.var(part("a", "residual") - clean) < 0.03 * np.var(traces - clean)
    cli("separate a.sgy --model m.npz --format npy -o again")
    np.testing.assert_allclose(part("a", folder="again"), part("a"), atol=1e-3)


@pytest.mark.parametrize("line", ["separate", "nlf", "pnlf --literal --patch 5 --clusters 3", "diffuse"])
def test_within_a_region_the_result_is_the_same_and_elsewhere_there_is_none(cli, line):
    line, inside = f"{line} {saved('a.npy', VOLUME[:2])} {BOX} --tile 30", box_mask(x=31, y=0, width=41, height=40)
    cli(f"{line} -o whole")
    for option in (
        "--within-box 31,0,41,40",
        f"--within {saved('m.png', inside)}",
        "--within-polygon '31,0 72,0 72,40 31,40'",
    ):
        cli(f"{line} {option}")
        np.testing.assert_array_equal(part("a"), part("a", folder="whole") * inside)
    cli(f"{line} --within {saved('deep.npy', np.array([inside & False, inside]))}")
    assert not part("a")[0].any() and part("a")[1].any()


def test_a_kind_is_looked_for_within_the_region():
    image = picture() + 0.1 * wave() * (X < 70) + 0.03 * wave(2, 9) * (X > 90)
    result = refsep.separate(image, kind="waves", within=X > 90)
    assert (
        np.corrcoef(result.pattern[:, 100:].ravel(), wave(2, 9)[:, 100:].ravel())[0, 1] > 0.9
        and not result.pattern[:, :90].any()
    )


@pytest.mark.parametrize(
    "field",
    [
        line[3:].lower().replace(" ", "-")
        for line in (ROOT / "docs/gallery.md").read_text().split("\n")
        if line[:3] == "## "
    ],
)
def test_each_field_of_the_gallery_has_a_preset(cli, field):
    shutil.copy(ROOT / f"configs/{field}.toml", ".")
    image = VOLUME[:2].swapaxes(0, 1) if field == "tomography" else VOLUME[0]
    cli(f"separate {saved('a.npy', image)} --config {field}.toml {BOX * (field == 'seismic')}")
    assert json.loads(Path("refsep-out/a.run.json").read_text())["requested"].keys() & {"kind", "follow"}
