"""HDF5, written and reopened with h5py."""

from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
from support import BLUR, BOX, COPY, as_read, box_mask, log, striped

STACK = np.array([striped(seed=seed) for seed in range(9)], "u2")
PATTERN, RESIDUAL = (f"refsep-out/a.{name}.h5" for name in ("pattern", "residual"))


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"dtype": ">u2"},
        {"chunks": (2, 16, 30)},
        {"compression": "lzf", "chunks": (1, 60, 72)},
        dict(hdf5plugin.Bitshuffle()),
    ],
    ids=str,
)
@pytest.mark.parametrize("axes", ["ZYX", "YZX"])
def test_dxchange_stays_whole(cli, storage, axes, either_way):
    with h5py.File("a.h5", "w", userblock_size=512) as file:
        file.create_dataset("exchange/data", data=STACK, **storage).attrs.update(axes="theta:y:x", maximum=9)
        file["exchange/data_white"], file["exchange/theta"], file["other"] = STACK[:2], np.arange(9.0), STACK
        file["measurement/sample/name"], file.attrs["tags"] = "wéave", ["a", "bc"]
    cli(f"{COPY} a.h5 --axes {axes} {either_way}")
    with h5py.File(PATTERN) as cleaned, h5py.File(RESIDUAL) as signed:
        assert np.array_equal(cleaned["exchange/data"], STACK) and (signed["exchange/data"][...] == 32768).all()
        assert dict(cleaned["exchange/data"].attrs) == {"axes": "theta:y:x"} and list(signed.attrs["tags"]) == [
            "a",
            "bc",
        ]
        assert (list(cleaned["exchange"]), list(signed["exchange"])) == (
            ["data", "data_white", "theta"],
            ["data", "theta"],
        )
        assert "other" not in cleaned and signed["measurement/sample/name"].asstr()[()] == "wéave"
        assert (cleaned["exchange/data"].compression == "gzip") == ("compression" in storage)


def test_sinograms_are_filtered_as_if_the_file_were_transposed(cli, either_way):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("exchange/data", data=STACK[:3].swapaxes(0, 1), chunks=(1, 3, 72), compression="gzip")
    np.save("b.npy", STACK[:3])
    cli(f"nlf a.h5 {BOX} --axes YZX --float {either_way}")
    cli(f"nlf b.npy {BOX} {either_way}")
    with h5py.File(RESIDUAL) as file:
        assert np.array_equal(file["exchange/data"][...].swapaxes(0, 1), np.load("refsep-out/b.residual.npy"))


@pytest.mark.parametrize("link", ["hard", "soft"])
@pytest.mark.parametrize("style", ["default", "only plot", "old"])
def test_nexus_names_its_image_and_its_links_survive(cli, link, style):
    with h5py.File("a.h5", "w") as file:
        file["entry/instrument/flat"], file["entry/instrument/counts"] = STACK[1], STACK[0]
        plot, counts = file.create_group("entry/plot"), file["entry/instrument/counts"]
        plot["counts"] = counts if link == "hard" else h5py.SoftLink(counts.name)
        plot["gone"], plot["loop"], plot["up"] = (
            h5py.SoftLink("../instrument/flat"),
            h5py.SoftLink("loop"),
            file["entry"],
        )
        plot["x"], plot.attrs["NX_class"] = np.arange(72), np.bytes_("NXdata")
        plot["x"].make_scale("x")
        counts.dims[1].attach_scale(plot["x"])
        (counts if style == "old" else plot).attrs["signal"] = 1 if style == "old" else "counts"
        if style == "default":
            file.attrs["default"], file["entry"].attrs["default"] = "entry", "plot"
            file.create_group("entry/second").attrs.update(NX_class="NXdata", signal="flat")
            file["entry/second/flat"] = file["entry/instrument/flat"]
    cli(f"{COPY} a.h5")
    with h5py.File(PATTERN) as file:
        assert file["entry/plot/counts"] == file["entry/instrument/counts"] and "gone" not in file["entry/plot"]
        assert file["entry/plot/counts"].dims[1][0].name == "/entry/plot/x"
    assert np.array_equal(as_read(PATTERN), STACK[0])


def test_an_unclear_choice_lists_the_images_and_a_log_replays_the_choice(cli, refusal):
    with h5py.File("a.h5", "w") as file:
        file["x/left"], file["x/right"], file["y/left"], file["matrix"], file["time"] = *STACK[:3], np.eye(4), 2.0
    refusal(f"{COPY} a.h5", "3 images", "/x/left (60x72)", "/y/left")
    refusal(f"{COPY} a.h5 --dataset left", "fits 2", "/x/left")
    refusal(f"{COPY} a.h5 --dataset middle", "not in it", "/x/right")
    refusal(f"{COPY} a.h5 --dataset time", "no image")
    cli(f"{COPY} a.h5 --dataset right")
    cli("smooth --config refsep-out/a.run.json -o again")
    assert np.array_equal(as_read("again/a.pattern.h5"), STACK[1]) and log("a")["inputs"][0]["dataset"] == "/x/right"
    assert "1 done" in cli(f"{COPY} a.h5 --dataset y/left --skip-existing").said


@pytest.mark.parametrize("kind", ["link", "soft to a link", "virtual", "raw"])
@pytest.mark.parametrize("name", ["frames", "exchange/data"])
def test_another_file_is_read_only_when_asked(cli, refusal, kind, name):
    with h5py.File("other.h5", "w") as file:
        file["d"] = STACK[0]
    STACK[0].tofile("other.raw")
    with h5py.File("a.h5", "w") as file:
        if kind == "virtual":
            layout = h5py.VirtualLayout((60, 72), "u2")
            layout[...] = h5py.VirtualSource("other.h5", "d", (60, 72))
            file.create_virtual_dataset(name, layout)
        elif kind == "raw":
            file.create_dataset(name, (60, 72), "u2", external="other.raw")
        else:
            file["far" if "soft" in kind else name] = h5py.ExternalLink("other.h5", "d")
            if "soft" in kind:
                file[name] = h5py.SoftLink("/far")
    refusal(f"{COPY} a.h5", "another file", "--dataset")
    cli(f"{COPY} a.h5 --dataset {name}")
    Path("other.h5").unlink()
    Path("other.raw").unlink()
    assert np.array_equal(as_read(PATTERN), STACK[0])
    assert cli(f"{COPY} a.h5 --dataset {name}", check=False).refused()


def test_fill_scale_and_offset_stay_true(cli):
    with h5py.File("a.h5", "w") as file:
        file["v"] = STACK[0] * ~box_mask()
        file["v"].attrs.update(_FillValue=np.uint16(0), scale_factor=0.5, add_offset=7.0, valid_range=[1, 300])
    cli(f"{BLUR} a.h5")
    with h5py.File(PATTERN) as cleaned, h5py.File(RESIDUAL) as signed:
        parts = [
            np.where(v[...] == 0, np.nan, v[...] * 0.5 + v.attrs["add_offset"]) for v in (cleaned["v"], signed["v"])
        ]
        assert "valid_range" in cleaned["v"].attrs and "valid_range" not in signed["v"].attrs
    np.testing.assert_allclose(sum(parts), np.where(box_mask(), np.nan, STACK[0] * 0.5 + 7), atol=0.51)


def test_limits_and_filters_are_judged_from_the_header(refusal):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("huge", (2**21, 2**21), "u1", chunks=(64, 64))
        file.create_dataset("odd", (60, 72), "u1", compression=40000, allow_unknown_filter=True)
    refusal(f"{COPY} a.h5 --dataset huge", "limit")
    refusal(f"{COPY} a.h5 --dataset odd", "filter 40000", "not supported")


def test_a_master_file_s_mask_is_not_taken_for_its_frames(refusal):
    with h5py.File("a.h5", "w") as file:
        file["entry/instrument/pixel_mask"], file["entry/data/data_000001"] = STACK[0], h5py.ExternalLink("b.h5", "d")
        file["entry/data"].attrs["NX_class"] = "NXdata"
    refusal(f"{COPY} a.h5", "pixel_mask", "data_000001")


def test_a_virtual_dataset_whose_source_is_gone(refusal):
    h5py.File("other.h5", "w").close()
    layout = h5py.VirtualLayout((60, 72), "u2")
    layout[...] = h5py.VirtualSource("other.h5", "gone", (60, 72))
    with h5py.File("a.h5", "w") as file:
        file.create_virtual_dataset("v", layout)
    refusal(f"{COPY} a.h5 --dataset v", "gone in other.h5")


def test_nexus_plots_the_result_and_odd_attributes_do_no_harm(cli):
    with h5py.File("a.h5", "w") as file:
        for name, image in zip(("first", "second"), STACK, strict=False):
            file[f"{name}/v"] = image
            file[name].attrs.update(NX_class="NXdata", signal="v")
        file.attrs["default"] = "first"
        file["second/v"].attrs.update(_FillValue=-9999, units=b"\xb5m")
    cli(f"{COPY} a.h5 --dataset second/v")
    with h5py.File(PATTERN) as file:
        assert file.attrs["default"] == "second" and "signal" not in file["first"].attrs
        assert file["second/v"].attrs["units"].encode(errors="surrogateescape") == b"\xb5m"
    assert np.array_equal(as_read(PATTERN), STACK[1])
